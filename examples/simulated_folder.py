"""Write a folder of simulated harbour scenes, on which `make app` opens the page."""

from pathlib import Path

from PIL import Image

from sklearn_qfd.datasets import make_marked_scenes

folder = Path("simulated")
folder.mkdir(exist_ok=True)
scenes, _ = make_marked_scenes(12, shape=(300, 400), n_targets=40, random_state=0)
for number, scene in enumerate(scenes):
    Image.fromarray(scene).save(folder / f"{('north', 'south')[number % 2]}_{number:02}.png")
print(f"Wrote {len(scenes)} simulated scenes to {folder}.")
