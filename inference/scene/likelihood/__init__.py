"""The likelihood of a state, with the paths summed out.

Among walls it departs from the Pyro model in these ways. An image's error is an arc, which it takes as a Gaussian of
the same mean and covariance; or, for a row that joins an image, as straight at that image. Uniform noise is kept on a
direct path and on a wall that one sensor hears. Where sensors share an image, or another kind of reading moves it, that
noise counts as Gaussian of the same variance. A lone angle off its own wall is taken as level, even from a linear
array, and an image nearly straight below such an array's axis is off by about 0.15 nat.
"""
