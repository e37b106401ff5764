format: jb-book
root: book/index
parts:
  - chapters:
      - file: book/start
  - caption: The method
    numbered: 1
    chapters:
      - file: book/method/problem
      - file: book/method/riccati
      - file: book/method/estimation
      - file: book/method/certainty-equivalence
      - file: book/method/reward-bias
      - file: book/method/baselines
      - file: book/method/proof
      - file: book/method/floor
      - file: book/method/when
  - caption: What holds
    chapters:
      - file: executed/claims
      - file: executed/margins
      - file: executed/sensitivity
      - file: executed/errata
      - file: executed/explorer
  - caption: The paper, re-run
    chapters:
      - file: executed/figure-1
      - file: executed/figure-2
      - file: executed/figure-3
      - file: executed/figure-4
      - file: executed/figure-5
      - file: executed/tables-1-4
      - file: executed/tables-2-3
      - file: executed/decomposition
  - caption: The six systems
    chapters:
      - file: executed/laplacian
      - file: executed/large-transient
      - file: executed/uav
      - file: executed/boeing747
      - file: executed/not-controllable
      - file: executed/chained-integrator
  - caption: Beyond the paper
    chapters:
      - file: executed/benchmark
      - file: book/context
  - caption: Bring your own
    chapters:
      - file: executed/own-plant
      - file: executed/own-policy
      - file: executed/recipes
      - file: executed/pendulum
      - file: executed/trouble
  - caption: Manual
    chapters:
      - file: book/manual/rerunning
      - file: book/manual/extending
      - file: book/manual/command-line
      - file: book/manual/files
      - file: book/manual/speed
      - file: book/manual/limits
      - file: book/manual/architecture
      - file: book/manual/api
      - file: book/manual/bibliography
