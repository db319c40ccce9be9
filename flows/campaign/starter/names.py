"""What the words and numbers in a file's name say about its catalog."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto

# A relative path, split so that its numbers stand at the odd places.
Name = tuple[str, ...]

# Stands in a name for a number that runs over mocks or parts.
RUNNING = "#"
# Labels such as z1 and z3 take few values. A number that takes more counts mocks.
MAX_LABELS = 20

ENDING = re.compile(
    r"\.(fits?|txt|dat|csv|tsv|ecsv|h5|hdf5?|parquet|np[yz]|list|rdzw?c?|xyzw?|ascii|cat|ran)(\.gz)?$", re.IGNORECASE
)

_DECIMAL = r"[01][.p][0-9]+|[1-9][0-9]*[.p][0-9]{1,3}(?![0-9])"
_NUMBER = rf"{_DECIMAL}|[0-9]+"
_TOKEN = re.compile(rf"(?P<word>[^\W\d_]+)(?:-?(?P<attached>{_NUMBER}|{RUNNING}))?|(?P<free>{_NUMBER})")
_RANDOMS = re.compile(
    r"(?i:random(?!i[sz]|[_-]?seed|[_-]?phase)s?|(?<![a-z])(?:rand?|rnd)(?:s|cat)?(?=x[0-9]|[^a-z]|$))"
    r"|(?<=[A-Z]{2})(?:rand?|rnd)s?(?![a-z])"  # LRGran
    r"|(?<=[a-z])R(?:and?|nd)s?(?![a-z])"  # lrgRand
)
_RECONSTRUCTED = re.compile(
    r"(?i)rec_?(sym|iso)|(?<![a-z])(?<!pre[_-])(?<!no[_-])(post)?rec(on(struct(ed|ion))?)?(?![a-z])"
)
_SHIFTED = re.compile(r"(?i)(?<!un)(?<!red)(shift|displace)")
_SIZE = re.compile(r"(?<![a-z])x[0-9]+|[0-9]+x(?![a-z])")
_CAP = re.compile(r"(ngc|sgc|north|south)(?:ern)?")
_HEMISPHERES = {"ngc": "north", "north": "north", "n": "north", "sgc": "south", "south": "south", "s": "south"}
_TRACER = re.compile(r"(lrg|elg|qso|bgs|mgs|lowz|cmass|lae|lbg|lop|vlo)[a-z]*|notqso|bright|faint|any|red|blue")
# Words that tell data from randoms, or nothing at all.
_PLAIN_WORD = re.compile(r"data?|gal(s|axy|axies)?|mocks?|cat(s|alogs?|alogues?)?|fits?|txt|parts?|chunks?")
# Words that name a table which lies beside the catalogs.
_TABLE_WORDS = {"nz", "nbar", "pk", "xi", "bk", "power", "mask", "window", "cov"}
# Two names that hold different words of one set belong to different catalogs.
_VARIANTS = ({"ffa", "complete", "realistic"}, {"full", "clustering"}, {"recsym", "reciso"})

# The words that stand before a number.
_MOCK_WORD = re.compile(r".*mocks?|real(i[sz]ations?)?|rlz|seed|ph|phase|sim|run|altmtl|nbody|ez|qpm|glam|cola|cutskyn")
_PART_WORD = re.compile(r"part|chunk|slab|split|piece")
_FIXED_WORD = re.compile(r"dr|snap(shot|dir|num)?|groups|step|cosmo?")
_LABEL_WORD = re.compile(r"z|z?bin|z?slice|shell|redshift|ver(sion)?|sample|tracer|field|region|cap|nside|nmesh")
_LABEL_PREFIX = re.compile(r"v|y|l|year|mr|mag|logm|mmin|om|nbar")


class NumberRole(Enum):
    """What a number in a name stands for."""

    LABEL = auto()  # it tells catalogs apart: DR12, z3, LOWZE2, -21.5
    SIZE = auto()  # randoms for each galaxy: x50
    MOCK = auto()
    PART = auto()
    COUNTER = auto()  # mocks or parts: the name does not say


@dataclass(frozen=True)
class NameTokens:
    """The tokens of a name, in lower case, without those that only say "data" or "randoms".

    `numbers` maps each word to the numbers attached to it, with "" for none. `decimals` are attached to no word.
    `caps` are as spelled.
    """

    tokens: frozenset[str]
    numbers: dict[str, set[str]]
    decimals: frozenset[str]
    caps: frozenset[str]
    tracers: frozenset[str]

    @property
    def hemispheres(self) -> set[str]:
        return {_HEMISPHERES[cap] for cap in self.caps}

    @property
    def like_a_table(self) -> bool:
        """Whether the name is rather that of an n(z), a spectrum or a mask than of a catalog."""
        return not self.tokens.isdisjoint(_TABLE_WORDS)


def split(relative: str) -> Name:
    """Split a path at its numbers. A decimal, such as 21.5 or 0p57, is one number."""
    return tuple(re.split(f"({_NUMBER})", relative))


def is_randoms(relative: str) -> bool:
    """Whether a file, or a folder on its path, is named for randoms."""
    *folders, file = relative.split("/")
    unmixed = [folder for folder in folders if not re.search(r"(?i)(?<![a-z])(and|with)(?![a-z])", folder)]
    return any(_RANDOMS.search(part) for part in [*unmixed, file])


def is_reconstructed(relative: str) -> bool:
    """Whether a path is named for a reconstruction."""
    return bool(_RECONSTRUCTED.search(relative))


def is_shifted(relative: str) -> bool:
    """Whether randoms are named as those that a reconstruction has moved."""
    return is_reconstructed(relative) or bool(_SHIFTED.search(relative))


def is_just_randoms(folder: str) -> bool:
    """Whether a folder's name says "randoms" and nothing more."""
    return bool(_RANDOMS.fullmatch(folder))


def word_before(name: Name, place: int) -> tuple[str, str]:
    """The word before a number, and the signs between the two. A word of another folder does not count."""
    text = name[place - 1].rpartition("/")[2]
    match = re.search(r"([A-Za-z]*)([^A-Za-z]*)$", text)
    assert match
    return match[1], match[2]


def is_padded(digits: str) -> bool:
    """Whether a number has zeros in front, as 0042 has."""
    return len(digits) > 1 and digits.startswith("0")


def role_of(name: Name, place: int, values: Collection[str]) -> NumberRole:
    """What the number at a place stands for, given the `values` that it takes in files named alike."""
    spelled, gap = word_before(name, place)
    word = spelled.lower()
    if not all(value.isdigit() for value in values):
        return NumberRole.LABEL
    if place > 1 and name[place - 1].lower() == "x":  # the 2 of 50x2
        return NumberRole.PART
    times_before = not gap and _RANDOMS.sub("", word) == "x"
    times_after = re.match(r"(?i)x(?![a-z])", name[place + 1])
    if times_before or times_after:
        return NumberRole.SIZE
    if _PART_WORD.fullmatch(word):
        return NumberRole.PART
    if _MOCK_WORD.fullmatch(word):
        return NumberRole.MOCK
    if _FIXED_WORD.fullmatch(word) or (word == "c" and not gap and len(name[place]) == 3):  # AbacusSummit's c000
        return NumberRole.LABEL
    if len(values) <= MAX_LABELS and _labels_its_number(spelled, gap, values):
        return NumberRole.LABEL
    return NumberRole.COUNTER


def _labels_its_number(spelled: str, gap: str, values: Collection[str]) -> bool:
    """Whether a word makes a label of the number after it, as in z3, bin_2, LRG1, BRIGHT-21 and LOWZE2."""
    word = spelled.lower()
    if gap not in ("", "-"):
        return bool(_LABEL_WORD.fullmatch(word)) and all(len(value) < 3 for value in values)
    if _LABEL_WORD.fullmatch(word) or _LABEL_PREFIX.fullmatch(word):
        return True
    if any(is_padded(value) and len(value) > 2 for value in values):
        return False
    if gap == "-":  # a magnitude
        return word in ("bright", "faint", "any") or spelled == "M"
    if _TRACER.fullmatch(word):
        return True
    acronym = len(spelled) > 1 and spelled.isupper() and not _PLAIN_WORD.fullmatch(word) and not is_randoms(word)
    return acronym and word not in ("box", "halo", "hod") and len(values) <= 3


def labels_of(relative: str) -> NameTokens:
    """The labels of a path in which `RUNNING` stands for the numbers of mocks and parts."""
    tokens: set[str] = set()
    numbers: dict[str, set[str]] = defaultdict(set)
    decimals: set[str] = set()
    caps: set[str] = set()
    tracers: set[str] = set()
    for part in ENDING.sub("", relative).split("/"):
        bare_words, all_words = [], []
        for match in _TOKEN.finditer(_tidied(part)):
            if match["free"]:
                number = _normal(match["free"])
                tokens.add(number)
                if not match["free"].isdigit():
                    decimals.add(number)
                continue
            word = match["word"]
            number = _normal(match["attached"] or "")
            plain = _PLAIN_WORD.fullmatch(word)
            all_words.append(word)
            if not number:
                bare_words.append(word)
            if number != RUNNING and (number or not plain):
                numbers[word].add(number)
            if not plain:
                tokens.add(word + number.replace(RUNNING, ""))
        # The file's own cap and tracer overrule those of its folders.
        caps = {word for word in bare_words if word in _HEMISPHERES} or caps
        tracers = {word.removesuffix("s") for word in all_words if _TRACER.fullmatch(word)} or tracers
    return NameTokens(frozenset(tokens), dict(numbers), frozenset(decimals), frozenset(caps), frozenset(tracers))


def _tidied(part: str) -> str:
    """A folder's or file's name in lower case, without the word for randoms and their size, its cap set apart."""
    text = _RANDOMS.sub("_", part).lower()
    text = _SIZE.sub("_", text)
    text = re.sub(r"rec_?(sym|iso)", r"_rec\1_", text)
    return _CAP.sub(r"_\1_", text)


def _normal(number: str) -> str:
    """One spelling for 0.5, 0.500 and 0p5."""
    if number in ("", RUNNING):
        return number
    return str(int(number)) if number.isdigit() else f"{float(number.replace('p', '.')):g}"


def conflict(one: NameTokens, other: NameTokens) -> bool:
    """Whether two names state different caps, tracers, variants or labelled numbers."""
    stated = [(one.hemispheres, other.hemispheres), (set(one.tracers), set(other.tracers))]
    stated += [(variants & one.tokens, variants & other.tokens) for variants in _VARIANTS]
    if any(mine and theirs and mine != theirs for mine, theirs in stated):
        return True
    if not (one.decimals <= other.decimals or other.decimals <= one.decimals):
        return True
    shared_words = one.numbers.keys() & other.numbers.keys()
    return any(one.numbers[word].isdisjoint(other.numbers[word]) for word in shared_words)


def distance(one: NameTokens, other: NameTokens) -> int:
    """How far apart two names are: 2 for each token that only one holds, and 1 for two spellings of one cap."""
    unshared = one.tokens ^ other.tokens
    if one.hemispheres == other.hemispheres and one.caps != other.caps:
        return 2 * len(unshared - one.caps - other.caps) + 1
    return 2 * len(unshared)


def opposite_caps(one: str, other: str) -> tuple[str, str] | None:
    """The caps of two paths, as they spell them, if they differ in their cap and in nothing else."""
    cap = re.compile(r"(?i)(ngc|sgc|north|south|(?<![a-z])[ns](?![a-z0-9{]))")
    mine, theirs = cap.split(one), cap.split(other)
    if mine[::2] != theirs[::2]:
        return None
    differing = [(a, b) for a, b in zip(mine[1::2], theirs[1::2], strict=True) if a != b]
    opposites = ({"ngc", "sgc"}, {"north", "south"}, {"n", "s"})
    if differing and all({a.lower(), b.lower()} in opposites for a, b in differing):
        return differing[-1]
    return None
