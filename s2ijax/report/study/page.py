"""The study's page and closing tables, from its result files alone."""

from collections.abc import Sequence
from pathlib import Path

from s2ijax.config.settings import Settings, resolve
from s2ijax.errors import InputError
from s2ijax.evaluation.protocols import get_protocol
from s2ijax.evaluation.results import load_evaluations
from s2ijax.evaluation.training_history import load_networks
from s2ijax.files import read_arrays, read_json
from s2ijax.report import scores as parts
from s2ijax.report.event_scores import event_answer, event_blocks
from s2ijax.report.learning_curves import learning_curves
from s2ijax.report.page import Block, Page, PageSection
from s2ijax.report.scores import Scores
from s2ijax.report.study.cohort import cohort_blocks
from s2ijax.report.study.estimates import estimate_blocks
from s2ijax.report.study.mapper_choice import MapperChoice, correlation_figure
from s2ijax.report.study.parameters import parameter_tables
from s2ijax.report.table import Table, in_words, number

PAPER_METHOD = "asae_cnn"
_PAPER = (
    'Tables are numbered as in the paper: Antoniades et al. (2018), "Deep neural architectures for '
    "mapping scalp to intracranial EEG\". The values are this run's own."
)
_MEANINGS = {
    "loso": "Leave-subject-out tests each subject on a model that was trained on the others.",
    "within": "Within-subject trains on the first half of each recording and tests on the second.",
    "split": "The 84/1/15 split tests one model of all subjects on the end of each recording.",
}


def load_scores(folder: Path) -> tuple[Settings, list[Scores]]:
    """A finished run's settings, and its scores under each protocol."""
    settings = resolve(read_json(folder / "config.json")["config"])
    protocols = [
        Scores(protocol, get_protocol(protocol).title, methods, settings.statistics)
        for protocol, methods in load_evaluations(folder).items()
    ]
    if not protocols:
        raise InputError(f"{folder / 'results'} is missing or empty. Repeat the run's command.")
    return settings, protocols


def study_page(folder: Path) -> Page:
    settings, protocols = load_scores(folder)
    cohort, networks = read_arrays(folder / "cohort.npz"), load_networks(folder)
    choice = MapperChoice.find(protocols[0])
    meanings = [_MEANINGS[s.protocol] for s in protocols if s.protocol in _MEANINGS]

    similarity: list[Block] = choice.blocks() if choice else []
    if len(cohort["subjects"]) > 1:
        similarity.append(correlation_figure(cohort))
    training: list[Block] = []
    for scores in protocols:
        if stages := networks.get(scores.protocol):
            training += [] if training else parameter_tables(stages, settings)
            name, title = f"learning_curves_{scores.protocol}", f"Learning curves, {scores.title}"
            training.append(learning_curves(stages, name, title))

    sections: dict[str, Sequence[Block]] = {
        "Scores": [
            " ".join([*meanings, _PAPER]),
            parts.means_figure(protocols),
            *map(parts.summary_table, protocols),
            *(parts.comparison_table(scores) for scores in protocols if scores.comparisons),
        ],
        "Subjects": [
            *map(parts.subjects_figure, protocols),
            *map(parts.accuracy_table, protocols),
        ],
        "Continuous recordings": event_blocks(protocols[0], settings.detect),
        "Errors and calibration": [
            block for s in protocols for block in (parts.roc_figure(s), parts.confusion_table(s))
        ],
        "Estimated intracranial EEG": [b for s in protocols for b in estimate_blocks(s, cohort)],
        "Choice of mapper": similarity,
        "Cohort": cohort_blocks(cohort),
        "Networks": training,
    }
    answer = [_best(protocols[0]), _context(protocols), _standing(protocols[0])]
    answer += [event_answer(protocols[0], settings.detect), choice.verdict() if choice else ""]
    return Page(
        "Detecting intracranial discharges from the scalp",
        [text for text in answer if text],
        [PageSection(title, blocks) for title, blocks in sections.items()],
    )


def _on_scalp(scores: Scores) -> list[str]:
    return [method for method in scores.ranked if scores.methods[method].reads == "scalp"]


def _best(scores: Scores) -> str:
    """The method that does best on scalp EEG, or the ceiling if nothing else ran."""
    contenders, count = _on_scalp(scores), len(scores.subjects)
    best = (contenders or scores.ranked)[0]
    place = f"leads {len(contenders)} methods with" if len(contenders) > 1 else "reaches"
    return (
        f"On the {'scalp' if contenders else 'intracranial'} EEG of {count} "
        f"subject{'s' * (count > 1)}, tested {scores.title}, {best} {place} a mean accuracy of "
        f"{in_words(scores.mean(best), '.1%')} and an AUC of "
        f"{number(scores.mean(best, 'auc').value, '.2f')}."
    )


def _context(protocols: list[Scores]) -> str:
    """What the headline is to be measured against."""
    first, *others = protocols
    subjects = next(iter(first.methods.values())).subjects.values()
    shares = [(s["tp"] + s["fn"]) / s["trials"] for s in subjects]
    guess = sum(max(share, 1 - share) for share in shares) / len(shares)
    sentences = [f"Always giving a subject's commoner class would score {guess:.1%}."]
    if "ieeg_cnn" in first.methods and _on_scalp(first):
        ceiling = first.mean("ieeg_cnn").value
        sentences.append(f"True intracranial EEG, the ceiling, gives {ceiling:.1%}.")
    for scores in others:
        sentences += [
            f"Tested {scores.title}, the best is {best}, at {in_words(scores.mean(best), '.1%')}."
            for best in _on_scalp(scores)[:1]
        ]
    if len(shares) > 1:
        sentences.append(f"Brackets hold {first.level} intervals over subjects.")
    return " ".join(sentences)


def _standing(scores: Scores) -> str:
    """Which methods beat the paper's, or the best if that did not run, and which it beats."""
    contenders = _on_scalp(scores)
    if len(contenders) < 2:
        return ""
    method = PAPER_METHOD if PAPER_METHOD in contenders else contenders[0]
    groups: dict[str, list[str]] = {"is beaten by": [], "beats": [], "cannot be told from": []}
    above, below, level = groups.values()
    for pair in scores.comparisons:
        other = pair.worse if pair.better == method else pair.better
        if method in (pair.better, pair.worse) and other in contenders:
            clear = below if pair.better == method else above
            group = clear if scores.significant(pair.adjusted_p) else level
            group.append(f"{other} ({scores.mean(other).value:.1%})")
    name = f"The paper's method, {method}," if method == PAPER_METHOD else f"The method {method}"
    findings = "; it ".join(f"{verb} {_listed(names)}" for verb, names in groups.items() if names)
    text = (
        f"{name} scores {in_words(scores.mean(method), '.1%')}. In paired tests, corrected for the "
        f"number of comparisons, it {findings}."
    )
    if not scores.significant(len(scores.comparisons) * 2.0 ** (1 - len(scores.subjects))):
        text += " With so few subjects, no difference could pass these tests."
    return text


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def closing_text(folder: Path) -> str:
    """Each subject's figures under each method, then the methods side by side."""
    _, protocols = load_scores(folder)
    kind = read_json(folder / "config.json")["data"]["kind"]
    figures = {"Accuracy": ".1%", "AUC": ".3f", "Mapping r": ".3f"}
    keys = ("accuracy", "auc", "mapping_r")
    tables, summaries = [], []
    for scores in protocols:
        where = f"{scores.title}, on {kind} data"
        for method, result in scores.methods.items():
            rows = zip(result.subjects, *map(result.column, (*keys, "mapper")), strict=True)
            mean = ("Mean", *(scores.mean(method, key).value for key in keys), None)
            columns = {"Subject": "", **figures, "Mapper": ""}
            tables.append(Table("", f"{method}, {where}", columns, [*rows, mean]))
        means = [(m, *(scores.mean(m, key) for key in keys)) for m in scores.ranked]
        title = f"Means over subjects with {scores.level} intervals, {where}"
        summaries.append(Table("", title, {"Method": "", **figures}, means))
    return "".join(f"\n{table.text()}\n" for table in (*tables, *summaries)).rstrip()
