import time


def dawdle():
    time.sleep(0.03)
