"""The words of titles, as patterns. Case is ignored."""

END = r"(?![^\W\d_])"
_PEAK = "max(?:imum|imal)?|peak|pk|amplitude|ampl?|hat|scheitelwert|spitzenwert"
_SWING = r"pk?[\W_]*pk?|peak[\W_]*(?:to[\W_]*)?peak|p2p|ss|swing|ripple"
_BRANCH = "(?:a|de)sc(?:ending)?|(?:in|de)creasing|rising|falling|up(?:per)?|down|lower|branch"
_DELTA, _MU = r"(?:[Δ∆]|delta[ _]?)", "(?:[µμu]|mu)"
_INDEX = r"[_.]?\d\d?(?![\d.,]| ?k?hz)|[xy]|(?<!h)z"
# What may follow a symbol with no space, as in Bm or Bmax.
_GLUED = rf"(?:_?[mp](?![\W_]*pk?{END})|\u0302|{_INDEX}|{_PEAK}|{_BRANCH})?"

NAMES = {
    "other": rf"{_MU}[ _]?[0o][ *·]*h|magneti[sz]ation(?! (?:curve|f|h\b|loss))|^m(?![ -]?\d)"
    r"|^[bj]_?(?:r|s|sat)|^h_?c[bj]?|reman\w+|coerc\w+|koerz\w+|apparent|schein\w*|exciting(?! f)"
    r"|reactive|temp\w*\W+rise|hyst\w*(?! (?:loop|curve))|eddy|wirbel\w*|excess|anomal\w*"
    r"|classical|error|deviation|^p_?(?:h|e|exc?|cl|a)|^(?:ss?|q)(?= ?[(\[]|$)",
    "bias": r"(?:[hbi][ _]?)?(?:dc[ _]?)?bias(?:[ _]?(?:field|h))?|^h_?0|^h[ _]?offset|^i[ _]?dc",
    "J": rf"[jĵ](?:pol|{_GLUED})|polari[sz]ation|{_MU}_?0 ?\*?m|4 ?(?:π|pi) ?m|b_?i"
    r"|intrinsic(?: induction| flux.?density)?",
    "B": rf"b{_GLUED}|flux(?:.?density)?|indu[ck]tion|flu(?:ss|ß)dichte|inducción"
    r"|磁束密度|磁感应强度",
    "H": rf"[hĥ]{_GLUED}|field.?strength|intensity|feldst\w+|magneti[sz]ing (?:force|field)"
    r"|磁场强度",
    "mu": rf"permeab\w*|perm|{_MU}[ _]?(?:r|i|e|eff|rev|inc|δ)?",
    "loss": r"(?:core|iron)?loss(?:es)?|\w*verlust\w*|pertes|(?-i:W)_?[ct]?(?= ?[(\[])|dissipation"
    r"|pérdidas|铁损|鉄損"
    r"|(?:^p|(?-i:P))_?(?:s|c?[vm]|c|t|l|fe|tot(?:al)?|core|loss|mass|spec)?",
    "f": r"f|fr[eé][qc][a-z]*|频率|周波数",
    "time": r"(?-i:t)|time(?:stamp)?|zeit|temps|tiempo|时间",
    "count": r"^(?:(?:sample|point|step|row)s?[ _]?(?:no|nr|number|index|#)?|n|no|nr|number|count)"
    r"(?=\W*$| ?[(\[])|index|idx|seq(?:uence)?",
    "T": r"temp(?:eratur|erature)?(?: c$)?|(?:[ϑθ]|^t(?:c|a|amb))(?=\W*(?:deg ?)?[ck]\W*$)",
    "duty": r"duty(?:[ _]?(?:cycle|ratio|p))?(?![ _]?n)|^(?:(?-i:D)|rising)(?=[\W_]*$)",
    "falling": r"duty[ _]?n|^falling(?=[\W_]*$)",
}
"""Of quantities. The "other" ones are easily taken for those that are read."""

RMS, SWING, STEADY, PER_CYCLE = "an RMS", "a peak-to-peak", "a DC", "a per-cycle"
QUALIFIERS = {
    RMS: "rms|eff(?:ective|ektiv)?(?!.*loss)",
    SWING: _SWING,
    STEADY: "dc",
    PER_CYCLE: r"(?:per[ _]|/ ?)(?:cycle|period)",
}
MEAN, MEANS = "a mean", r"(?i)avg?|average|mean|mittel"
"""Only that of a field changes the meaning. A loss is a mean anyway."""

ARITHMETIC = (
    r"(?i)^[*×·^√].|^(?:10{2,}|0[.,]0*1|1e.*|d[bhj]|log\d*|lg|ln|sqrt|squared?|inverse|times"
    r"|divided|multiplied|scaled|factor|ratio|half|double|twice|thousands?|difference|drop"
    r"|angular|imag.*|normali[sz]ed|p\.?u\.?|percent|%)$"
)
"""A word that is not known is passed over with a warning, unless it is one of these."""

RESPELLED = {
    r"^([\d.,]+) ?[kK]$": r"\1k",
    r"^(\d)_(\d)(?=kHz)": r"\1.\2",  # A sheet's name
    r"(?<=[a-z]{2})(?=[A-Z])": " ",  # TimeMs
    rf"(?i){_DELTA}([bhj]) ?/ ?2": r"\1",
    rf"(?i){_DELTA}([bhj])": r"\1 swing",
    rf"(?i)\b([bhj])(?=(?:{'|'.join(QUALIFIERS.values())}|ac){END})": r"\1 ",  # Jeff
    r"(?:^T|^t(?=\W*°[CFcf])|(?<= )[Tt])(?= ?[(\[/_] ?\D)": "",  # Its unit says which T it is.
    r"[(\[]1[)\]]|(?<=[BHJ])\(t\)|\*$|^US\b|(?<= )by(?= \w)": "",  # These are no units or names.
}
"""Before a title is read."""

HARMLESS = "|".join(
    [
        rf"{_PEAK}|{_BRANCH}|ac|at|in|of|the|for|bei|vs|versus|against",
        r"values?|data|level|curve|loop|watt|power|(?:avg|average|mean)(?=.*(?:loss|w/))",
        r"density|spe[cz](?:ific|ifisch\w*)?|spécifiques?|(?:per )?(?:mass|weight|volum\w+)",
        r"total|core|iron|fer|steel|material|magn?(?:etic|etische?|étique)?|field|champ|b[ -]?h",
        r"applied|set|nominal|actual|meas(?:ured)?|typ(?:ical)?|guaranteed|estimated|extrapolated",
        r"sine|sinusoidal|excitation|operating|test|epstein|sst|ring|norm|mf",
        r"initial|rel(?:ative)?|incremental|reversible|major|minor|amb(?:ient)?|^[xy](?:-axis)?",
        r"along|across|rolling|transverse|longitudinal|direction|[rt]d|\d+ ?°(?! ?[cf])",
        r"elapsed|stamp|simulation|axis|period|since trigger",
        r"(?:sample|loop|curve|steel|no|plot|probe)[ _-]?\d+|sample|[\d.]+ ?(?:mm|gauge|steel)",
        r"50/50|0/90|\d\d+ ?x ?\d\d+",
        r"(?-i:(?:M-?|N|PC)\d{2,4}(?:-\d+)?[A-Z]?|3[CF]\d+|1[JK]\d+|\d\d[A-Z]{1,4}\d{3,4})",
    ]
)
"""They need no warning. The last are the names of samples and grades."""

ONE_OF_SEVERAL = r"(?i)(?<![a-z])(set|nominal|applied|[rt]d|pc)(?![a-z])"
"""Such a column yields to a plain one, and does not outrank one with words that are not known."""
