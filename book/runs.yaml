# Every executed page of the book: its title, its notebook, and the parameters that differ from the
# notebook's defaults. Pages run in this order, so the slow ones come first. A page that is `stored`
# reads its large comparisons from results/, which `make results` computes.

trouble:
  title: Trouble in a real loop
  notebook: trouble
  tutorial: true
  stored: true
  parameters:
    runs: 10
    steps: 1500
    healthy: [laplacian, large_transient, uav, boeing747, not_controllable, chained_integrator,
              satellite, slow_fast, chemical_plant, l1011, missile, rolling_mill]
    healthy_runs: 11
    guard_runs: 200
tables-1-4:
  title: "Tables 1 and 4: mean regret"
  paper: Tables 1 and 4
  notebook: regret_table
  stored: true
  parameters:
    system: &six [laplacian, large_transient, uav, boeing747, not_controllable, chained_integrator]
    policies: [RBMLE, ARBMLE, OFULQ, TS, IP, RCE, StabL]
    runs: 50
    reference_runs: 400
claims:
  title: Claims
  notebook: claims
  stored: true
  parameters:
    system: *six
    runs: 1000
    far_runs: 400
    inside_runs: 50
    horizons: [1000, 3000, 10000, 30000, 100000]
    growth_runs: 50
sensitivity:
  title: Sensitivity
  notebook: sensitivity
  stored: true
  parameters:
    system: *six
    readings: all
    runs: 200
    focus_runs: 200
    alphas: [0.0001, 0.001, 0.01, 0.03, 0.1, 0.3, 1, 10]
    weights: [0.000001, 0.00001, 0.0001, 0.001, 0.01, 0.1, 1]
margins:
  title: The huge margins
  notebook: margins
  stored: true
  parameters:
    system: *six
    runs: 400
    detail_runs: 200
    iterations: [0, 1, 4, 500]
    starts: 12
    start_runs: 6
    tail_runs: 10000
benchmark:
  title: Scoring a policy, and choosing one
  notebook: benchmark
  stored: true
  parameters:
    system: all
    policies: [CE, Fixed, CEC-PE, TSAC, IR-LQR, SteadyRB, ScaledRB]
    runs: 200
    cold_runs: 100
    large_runs: 40
    machines: held_out_machines
    advice_runs: 200
    other_runs: 200
bias:
  title: When the reward bias helps
  notebook: bias
  listed: false
  stored: true
  parameters:
    system: *six
    published: all
    plants: 16
    fresh_plants: 48
    hard_plants: 80
    runs: 100
    large_runs: 40
    machines: machines
    held_out: held_out_machines
    noisy_input: input_machines
    poles: [0.8, 0.9, 0.95, 1, 1.05, 1.1, 1.2, 1.5]
    effects: [1, 0.4, 0.2, 0.1, 0.05]
    strengths: [0.002, 0.008, 0.03, 0.125, 0.5, 8, 32, 128, 512, 2048]
    sweep_runs: 100
    long_horizon: 10000
    long_runs: 50
floor:
  title: The floor
  notebook: floor
  listed: false
  stored: true
  parameters: {system: *six, published: all, plants: 16, fresh_plants: 48, runs: 100}
explorer:
  title: Explorer
  notebook: explorer
  parameters: {system: *six, alphas: [0, 0.0001, 0.001, 0.01, 0.03, 0.1, 0.3, 1], runs: 50}
errata:
  title: Errata
  notebook: errata
  parameters: {system: *six, runs: 50}
scalar:
  title: The method in the plane
  notebook: scalar
  listed: false
  stored: true
  parameters: {runs: 200, long_horizon: 10000, horizons: [1000, 10000, 100000, 1000000]}
figure-5:
  title: "Figure 5: the choice of radius"
  paper: Figure 5
  notebook: beta_ablation
  parameters: {system: *six, runs: 50}
figure-1:
  title: "Figure 1: optimism and sampling"
  paper: Figure 1
  notebook: log_regret
  parameters: {system: &four [laplacian, large_transient, uav, boeing747], runs: 50}
figure-2:
  title: "Figure 2: the close rivals"
  paper: Figure 2
  notebook: close_regret
  parameters: {system: *four, runs: 50}
figure-3:
  title: "Figure 3: optimism and sampling, two more plants"
  paper: Figure 3
  notebook: log_regret
  like: figure-1
  parameters: {system: &two [not_controllable, chained_integrator], runs: 50}
figure-4:
  title: "Figure 4: the close rivals, two more plants"
  paper: Figure 4
  notebook: close_regret
  like: figure-2
  parameters: {system: *two, runs: 50}
tables-2-3:
  title: "Tables 2 and 3: policies and settings"
  paper: Tables 2 and 3
  notebook: definitions
  parameters: {system: *six}
decomposition:
  title: "Appendix A: the regret decomposition"
  paper: Appendix A
  notebook: decomposition
  parameters: {system: *six, runs: 50}
laplacian:
  title: The Laplacian
  notebook: example_system
  parameters: {system: laplacian, runs: 50}
large-transient:
  title: The large transient
  notebook: example_system
  parameters: {system: large_transient, runs: 50}
uav:
  title: The unmanned aerial vehicle
  notebook: example_system
  parameters: {system: uav, runs: 50}
boeing747:
  title: The Boeing 747
  notebook: example_system
  parameters: {system: boeing747, runs: 50}
not-controllable:
  title: Stabilisable but not controllable
  notebook: example_system
  parameters: {system: not_controllable, runs: 50}
chained-integrator:
  title: The chained integrator
  notebook: example_system
  parameters: {system: chained_integrator, runs: 50}
pendulum:
  title: Online control of a pendulum
  notebook: pendulum
  tutorial: true
  parameters: {runs: 30}
recipes:
  title: Recipes
  notebook: recipes
  tutorial: true
  parameters: {system: uav, others: [boeing747, laplacian], runs: 50}
own-plant:
  title: Your own plant
  notebook: own_plant
  tutorial: true
  parameters: {system: lqbook/bearing.yaml, runs: 100}
own-policy:
  title: Your own policy
  notebook: own_policy
  tutorial: true
  parameters: {system: uav, runs: 100}
