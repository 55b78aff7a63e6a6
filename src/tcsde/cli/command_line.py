"""The words after `tcsde run`: an experiment file, our targets, and Snakemake's options."""

from collections.abc import Sequence

from tcsde.pipeline.adapter import takes_a_value

_TARGETS = ("verify", "refresh")


def split(words: Sequence[str]) -> tuple[str | None, list[str]]:
    """Return the file, and the words for Snakemake. The file or a target may follow an option's list."""
    file, targets, options = None, [], []
    for before, word in zip(["", *words], words, strict=False):
        free = not word.startswith(("-", "results/"))
        first = not before and word not in ("all", "judge_claims")
        loose = word.lower().endswith((".yaml", ".yml", ".json")) and "=" not in word
        if word in _TARGETS and not takes_a_value(before):
            targets.append(word)
        elif file is None and free and (first or (loose and not takes_a_value(before))):
            file = word
        else:
            options.append(word)
    return file, [*targets, *options]
