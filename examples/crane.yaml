description: The crane of docs/tutorial.md turns back half-way, on a plant that is 5% off its model.
duration: 8
plant: {model_error: 0.05, noise: 1e-4}
changes:
  - {time: 2, set: {terms.position.target: [-1, 0, -0.8]}}
expect: {place: -1, angle: 0}
