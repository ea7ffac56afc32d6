goods:
  h100: {supply: 6}
  a100: {supply: 10}
  core: {supply: 160}
buyers:
  language:
    budget: 40
    max_units: 6
    tasks:
      on h100: {value: 9, needs: {h100: 1, core: 8}}
      on a100: {value: 3, needs: {a100: 1, core: 4}}
  vision:
    budget: 30
    max_units: 8
    tasks:
      on h100: {value: 5, needs: {h100: 1, core: 12}}
      on a100: {value: 3, needs: {a100: 1, core: 8}}
  speech:
    budget: 20
    max_units: 3
    tasks:
      on h100: {value: 4, needs: {h100: 1, core: 4}}
      on a100: {value: 3, needs: {a100: 1, core: 4}}
  ranking:
    budget: 10
    max_units: 8
    tasks:
      on h100: {value: 3, needs: {h100: 1, core: 8}}
      on a100: {value: 2, needs: {a100: 1, core: 8}}
