"""Coverage-guided fuzzing of the parsers. It needs atheris, which pepspan does not depend on.

    pip install --target /tmp/atheris atheris
    PYTHONPATH=/tmp/atheris python -m benchmarks.fuzz FOLDER [--seconds 12] [PARSER]...

Kernels run as Python, so that coverage sees them and numpy checks their bounds. What the fuzzer
kept is then read again by the compiled kernels, with bounds checks on. Anything but a one-line
`PepspanError` is a finding, and so is an input that takes seconds. Findings go to FOLDER/findings.
"""

import argparse
import os
import random
import re
import subprocess
import sys
import traceback
import warnings
from contextlib import nullcontext
from pathlib import Path

PARSERS = (
    *("mgf", "ms2", "dta", "pkl", "msp", "mzml", "mzxml", "numpress", "notation", "peprec"),
    *("psm_table", "pepxml", "mzid", "mztab", "tandem", "pout", "fasta", "gff", "text"),
    *("predictions", "junctions", "vcf"),
)
_VALUE = re.compile(rb'(?<==")[^"<]*|(?<=>)[^<\s]+(?=<)|\d[\d.]*|(?<=\t)[^\t\n]+')
_PACKAGES = ["pepspan_indexer", "pepspan_server"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parsers", nargs="*", default=PARSERS)
    parser.add_argument("--seconds", type=int, default=12)
    parser.add_argument("--step", choices=["fuzz", "replay"], help=argparse.SUPPRESS)
    given = parser.parse_intermixed_args()
    (findings := given.folder / "findings").mkdir(parents=True, exist_ok=True)
    if given.step:
        run_step(given.step, given.folder, given.parsers, given.seconds)
        return 0
    command = [sys.executable, "-m", __spec__.name, given.folder, f"--seconds={given.seconds}"]
    has_failed = False
    for name in given.parsers:
        environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
        done = subprocess.run([*command, "--step=fuzz", name], env=environment, capture_output=True)
        log = done.stderr.decode(errors="replace")
        if done.returncode:
            has_failed = True
            print(log[-2000:])
        runs, edges = re.findall(r"#(\d+)\s.*cov: (\d+)", log)[-1] if "cov: " in log else (0, 0)
        found = len(list(findings.glob(f"{name}-*.input")))
        print(f"{name:10} {int(runs):9,} runs {edges:>5} edges {found:3} findings", flush=True)
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    subprocess.run([*command, "--step=replay", *given.parsers], env=environment, check=True)
    return int(has_failed or any(findings.iterdir()))


def run_step(step: str, folder: Path, names: list[str], seconds: int) -> None:
    """Fuzz a parser, or replay the inputs that were kept, in this process."""
    if step == "fuzz":
        import atheris
    with atheris.instrument_imports(include=_PACKAGES) if step == "fuzz" else nullcontext():
        from benchmarks.fuzz_targets import TOKENS, targets
        from pepspan_engine.runtime.errors import PepspanError
    warnings.simplefilter("error")

    for name in names:
        read, seeds = targets(folder / "scratch")[name]

        def attempt(data: bytes, name: str = name, read=read) -> None:
            try:
                try:
                    read(data)
                except PepspanError as error:
                    if "\n" in str(error):
                        raise
            except Exception as error:
                keep_finding(folder / "findings", name, data, error)

        (corpus := folder / name).mkdir(exist_ok=True)
        if step == "replay":
            for path in corpus.iterdir():
                attempt(path.read_bytes())
            continue
        for number, seed in enumerate(seeds):
            (corpus / f"seed{number}").write_bytes(seed.encode() if isinstance(seed, str) else seed)
            # A library that is imported on first use would otherwise count as a slow input.
            attempt((corpus / f"seed{number}").read_bytes())
        words = ("".join(f"\\x{byte:02x}" for byte in token) for token in TOKENS)
        (folder / "tokens").write_text("".join(f'"{word}"\n' for word in words))
        flags = [f"-max_total_time={seconds}", "-timeout=5", "-max_len=4096", "-seed=1"]
        flags += [f"-dict={folder}/tokens", f"-artifact_prefix={folder}/findings/{name}-"]

        def mutate(data: bytes, longest: int, seed: int) -> bytes:
            return (with_odd_values(data, seed, TOKENS) or atheris.Mutate(data, longest))[:longest]

        atheris.Setup([name, str(corpus), *flags], attempt, custom_mutator=mutate)
        atheris.Fuzz()


def with_odd_values(data: bytes, seed: int, tokens: tuple[bytes, ...]) -> bytes:
    """Return the data with some whole values swapped, or half the time nothing.

    Most changes of single bytes never get past the XML parser.
    """
    chance = random.Random(seed)
    if chance.random() < 0.5:
        return b""
    for _ in range(chance.randint(1, 3)):
        if values := list(_VALUE.finditer(data)):
            old = chance.choice(values)
            new = chance.choice([chance.choice(tokens), chance.choice(values)[0], b""])
            data = data[: old.start()] + new + data[old.end() :]
    return data


def keep_finding(folder: Path, name: str, data: bytes, error: Exception) -> None:
    """Keep the shortest input for each place that fails, and go on."""
    frames = traceback.extract_tb(error.__traceback__)
    place = next((each for each in reversed(frames) if "pepspan" in each.filename), frames[-1])
    path = folder / f"{name}-{Path(place.filename).stem}-{place.lineno}.input"
    if not path.exists() or len(data) < path.stat().st_size:
        path.write_bytes(data)
        path.with_suffix(".txt").write_text("".join(traceback.format_exception(error)))


if __name__ == "__main__":
    sys.exit(main())
