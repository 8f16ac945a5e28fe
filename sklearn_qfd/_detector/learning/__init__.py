"""The parts of training. `_detector/training.py` calls them in order.

`data.py` and `tiles.py` read the marked scenes. `sampling.py` and `examples.py` make labelled
chips of them. `stage_trainer.py` trains one stage as `designs.py` describes it: in closed
form by `ridge.py`, and then by `tuning.py`, with the gradients of `loss.py` and
`backprop.py`. `partial.py` adds pseudo-labels where only some targets are marked.
"""
