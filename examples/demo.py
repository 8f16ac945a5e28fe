"""The paper's experiment on chips, beside the filter bank; then a detector on whole scenes.

It runs on simulated data, or on your own chips: see docs/reference/formats.md.
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedGroupKFold

from sklearn_qfd import FilterBankFisher, SceneDetector, SymmetricQFD
from sklearn_qfd._plots.curves import plot_det
from sklearn_qfd._plots.scenes import plot_detections
from sklearn_qfd.datasets import make_marked_scenes, make_sar_chips
from sklearn_qfd.io import read_chips
from sklearn_qfd.metrics import false_alarm_at_detection

Split = tuple[np.ndarray, np.ndarray]


def compare(train: Split, test: Split, source: str, output: str) -> None:
    print(f"{source}: {len(train[1]):,} training and {len(test[1]):,} test chips\n")
    print(f"{'detector':16} coefficients  training error  test error  test AUC  false alarms*")
    axis = -1 if train[0].ndim == 4 else None
    detectors = {
        "unsymmetrised": SymmetricQFD(subgroup="none", shrinkage=None, channel_axis=axis),
        "symmetrised": SymmetricQFD(shrinkage=None, channel_axis=axis),
        "shrunk": SymmetricQFD(channel_axis=axis),
        "filter bank": FilterBankFisher(channel_axis=axis),
    }
    _, ax = plt.subplots(figsize=(6, 5), layout="constrained")
    for name, model in detectors.items():
        try:
            model.fit(*train)
        except ValueError as error:
            if "memory_limit" not in str(error):
                raise
            print(f"{name:16} left out: too many coefficients for this many chips")
            continue
        scores = model.decision_function(test[0])
        print(
            f"{name:16} {model.transformer_.n_output_features_:12,} "
            f"{1 - model.score(*train):15.2%} {np.mean((scores > 0) != test[1]):11.2%} "
            f"{roc_auc_score(test[1], scores):9.4f} "
            f"{false_alarm_at_detection(test[1], scores, 0.9):14.2%}"
        )
        plot_det(test[1], scores, label=name, ax=ax)
    ax.set_title(f"{source}, test set")
    plt.savefig(output, dpi=100)
    print("* the share of test clutter that passes when 90% of the targets do")
    print(f"\nSaved the detection error trade-off (DET) plot as {output}")


def own_chips(args: argparse.Namespace) -> tuple[Split, Split]:
    chips = read_chips(args.data, side=args.side, channel_axis=args.channel_axis)
    names = np.array([f"{y:g}" if isinstance(y, float) else str(y) for y in chips.y.tolist()])
    notes, is_test = chips.notes, chips.is_test
    if args.target in names.tolist():
        is_target = names == args.target
        notes = [note for note in notes if not note.startswith("target")]
        notes.append(f"target: {args.target} ({is_target.sum():,} chips; as asked)")
    elif args.target is None and chips.pos_label is not None:
        is_target = chips.y == chips.pos_label
    else:
        classes = ", ".join(np.unique(names)[:20])
        raise ValueError(f"The classes are {classes}. Name one with --target (TARGET=).")
    if is_test is None:
        every = np.arange(len(names))
        groups = every if chips.groups is None else chips.groups
        halves = StratifiedGroupKFold(2, shuffle=True, random_state=0)
        is_test = np.isin(every, next(halves.split(every, is_target, groups))[1])
        split = "split:  random halves" + ", each group on one side" * (groups is not every)
        notes = [split if note.startswith("split") else note for note in notes]
    print(*notes, "", sep="\n")
    for name, in_split in ("training", ~is_test), ("test", is_test):
        if len(np.unique(is_target[in_split])) < 2:
            raise ValueError(f"The {name} chips lack a class. Give both to each side.")
    return (chips.X[~is_test], is_target[~is_test]), (chips.X[is_test], is_target[is_test])


def find_in_scenes(output: Path) -> None:
    scenes, marks = make_marked_scenes(8, shape=(160, 240), n_targets=14, random_state=0)
    start = time.perf_counter()
    detector = SceneDetector().fit(scenes[:4], marks[:4])
    print(f"\nSimulated harbour: fitted on 4 scenes in {time.perf_counter() - start:.0f} s")
    print(f"held out: precision {detector.precision_:.2f}, recall {detector.recall_:.2f}")
    print(f"4 new scenes: average precision {detector.score(scenes[4:], marks[4:]):.2f}")
    ax = plot_detections(scenes[4], detector.detect(scenes[4]))
    ax.set_title("Simulated harbour: boats and buoys, but no rocks")
    plt.savefig(output, dpi=100)
    print(f"\nSaved the detections as {output}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="an .npz or .mat file, or a folder of images")
    parser.add_argument("--side", type=int, default=9, help="the chips' side (default 9)")
    parser.add_argument("--target", help="the label of the targets")
    parser.add_argument("--channel-axis", type=int, help="the file's axis of channels")
    parser.add_argument("--output", default="det.png", help="where to save the picture")
    args = parser.parse_args()
    try:
        if args.data:
            compare(*own_chips(args), args.data.name, args.output)
        else:
            train = make_sar_chips(8000, size=args.side, random_state=0)
            test = make_sar_chips(16000, size=args.side, random_state=1)
            compare(train, test, "Simulated radar", args.output)
            find_in_scenes(Path(args.output).with_name("detections.png"))
    except (OSError, ValueError, ImportError) as error:
        message = str(error).replace("channel_axis=", "--channel-axis (CHANNEL_AXIS=)")
        raise SystemExit(f"demo: {message}") from error


if __name__ == "__main__":
    main()
