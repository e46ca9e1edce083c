"""What results folders know the baselines' code by.

Their seeded runs never change, so tidying their files must not make a folder look mixed. Each keeps the
hash that its file had when it was first released.
"""

RELEASED_CODE = {
    "uniform": "8d8ddf3531773c93bcfa76c6277ce979e90dcc8c15f52bffe1d75abcf2186ac3",
    "successive-rejects": "b07767d07ca734981d3aa52165eadf1d6242b84afa0435e840183d30675a1876",
    "propagating-inference": "de09659cf001112d2715dd41fca413bfa84e5d6cd2648b9d2c857582c37a01bb",
    "sequential-halving": "cdbd53f13993a76a6fd56234ed8c78625fb017972e97ed1dc828bce18bf9c02f",
    "plug-in": "f1725816425060773b3684157a42b556cfe5b4ab1525627e25c8e9f0bcb90fa0",
    "parallel-bandit": "58bf026e9b3fe7d355493ae6031b6eaa52353695014264b5a97a16e2bc2c0ecf",
    "importance-sampling": "d8a66e08062b7d8c978a5b10b4c0282c0838ddd73a0014a37c1c2fd483df54c5",
    "causal-thompson": "8cafd41471f5f3fcf7e39953cd8e93af9297d4af1c20ba24aa69a45b08b3e3f3",
    "causal-ucb": "bf52d2bba6726fb8c0bfdb5eb01e9722889bd759a8c876c7dbe23e6e7ec204c1",
    "thompson": "087397a4a46410030d09fee13596a4c2fcf6029fb2f98bb4142e8597af8d2655",
    "ucb": "2a58a98f1bb4878c26166479b7247954f94b1c9381db02b0fea894e477b6a8e8",
    "top-two": "cdbd51e7d78ccda6c29e41794ddbcda3f576bb128aee2a724ec8ecfef6d48a67",
    "track-and-stop": "f817d23dd6fe472daa8bd442449fc6306a39d9c792d0d1e6e99afbb0235b0e55",
    "ugape": "a054b41e6982e2257d65fbc3e3335ba663f3b26de5429f73354dbaf4d2b40aec",
}
