goods:
  h100: {supply: 8}
  t4: {supply: 40}
buyers:
  vision: {budget: 300, values: {h100: 7, t4: 1}}
  speech: {budget: 200, values: {h100: 4, t4: 1}}
