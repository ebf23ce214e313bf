"""Independent solvers, written from each model's equations. None imports dsopc or reads a model file.

Unless its docstring says otherwise, `solve` returns a dict from (stage, age) to a function of that stage's states,
which gives an `Optimum`: the best control and the value. Default arguments repeat the model file's parameters, and
`points` is the size of the grid.

The accuracy stated in each module is the largest change when `points` is doubled, over the range of states that the
tests use. It is relative unless marked absolute.
"""
