"""The words of titles, as patterns. Case is ignored."""

END = r"(?![^\W\d_])"
_PEAK = "max(?:imum|imal)?|peak|pk|amplitude|ampl?|hat|scheitelwert|spitzenwert"
_SWING = r"pk?[\W_]*pk?|peak[\W_]*(?:to[\W_]*)?peak|p2p|ss|swing|ripple"
_BRANCH = "(?:a|de)sc(?:ending)?|(?:in|de)creasing|rising|falling|up(?:per)?|down|lower|branch"
_DELTA, _MU = r"(?:[Δ∆]|delta[ _]?)", "(?:[µμu]|mu)"
# What may follow a symbol with no space, as in Bm or Bmax.
_GLUED = rf"(?:_?[mp](?![\W_]*pk?{END})|\u0302|_?\d\d?(?![\d.,]| ?k?hz)|(?:{_PEAK}|{_BRANCH}))?"

NAMES = {
    "other": rf"{_MU}[ _]?[0o][ *·]*h|magneti[sz]ation(?! curve)|^m|^[bj]_?(?:r|s|sat)|^h_?c[bj]?"
    r"|reman\w+|coerc\w+|koerz\w+|apparent|schein\w*|exciting|reactive|^(?:ss?|q)(?= ?[(\[]|$)"
    r"|hyst\w*(?! (?:loop|curve))|eddy|wirbel\w*|excess|anomal\w*|classical|error|deviation"
    r"|^p_?(?:h|e|exc?|cl|a)|temp\w*\W+rise",
    "bias": r"(?:[hbi][ _]?)?(?:dc[ _]?)?bias(?:[ _]?(?:field|h))?|^h_?0|^i[ _]?dc",
    "J": rf"[jĵ](?:pol|{_GLUED})|polari[sz]ation|{_MU}_?0 ?\*?m|4 ?(?:π|pi) ?m|b_?i"
    r"|intrinsic(?: induction| flux.?density)?",
    "B": rf"b{_GLUED}|flux(?:.?density)?|indu[ck]tion|flu(?:ss|ß)dichte",
    "H": rf"[hĥ]{_GLUED}|field.?(?:strength|intensity)|feldst\w+|magneti[sz]ing (?:force|field)",
    "mu": rf"permeab\w*|perm|{_MU}[ _]?(?:r|i|e|eff|rev|inc|δ)?",
    "loss": r"(?:core|iron)?loss(?:es)?|\w*verlust\w*|pertes|^w_?[ct]?(?= ?[(\[])"
    r"|(?:^p|(?-i:P))_?(?:s|c?v|c|t|l|fe|tot(?:al)?|core|loss)?",
    "f": r"f|fr[eé]q[a-z]*",
    "time": r"(?-i:t)|time(?:stamp)?|zeit|temps",
    "count": r"^(?:(?:sample|point|step|row)s?[ _]?(?:no|nr|number|index|#)?|n|no|nr|number|count)"
    r"(?=\W*$| ?[(\[])|index|idx|seq(?:uence)?",
    "T": r"temp(?:eratur|erature)?|ϑ|θ",
    "duty": r"duty(?:[ _]?(?:cycle|ratio|p))?(?![ _]?n)|^(?:d|rising)(?=[\W_]*$)",
    "falling": r"duty[ _]?n|^falling(?=[\W_]*$)",
}
"""Of quantities. The "other" ones are easily taken for those that are read."""

RMS, SWING, STEADY, PER_CYCLE = "an RMS", "a peak-to-peak", "a DC", "a per-cycle"
QUALIFIERS = {
    RMS: "rms|eff(?:ective|ektiv)?",
    SWING: _SWING,
    STEADY: "dc",
    PER_CYCLE: r"(?:per[ _]|/ ?)(?:cycle|period)",
}

RESPELLED = {
    r"^([\d.,]+) ?[kK]$": r"\1k",
    r"(?<=[a-z]{2})(?=[A-Z])": " ",  # TimeMs
    rf"(?i){_DELTA}([bhj]) ?/ ?2": r"\1",
    rf"(?i){_DELTA}([bhj])": r"\1 swing",
    rf"(?i)\b([bhj])(?=(?:{'|'.join(QUALIFIERS.values())}|ac){END})": r"\1 ",  # Jeff
    r"(?:^T|(?<= )[Tt])(?= ?[(\[/_] ?\D)": "",  # Its unit says which T it is.
    r"[(\[]1[)\]]|^US\b": "",  # These are no units.
}
"""Before a title is read."""

HARMLESS = (
    rf"{_PEAK}|{_BRANCH}|ac|at|in|of|the|for|bei|vs|versus|against|density|specific|spezifisch\w*"
    r"|(?:per )?(?:mass|weight|volum\w+)|total|core|iron|power|magn?(?:etic|etische?)?|field"
    r"|applied|values?|data|curve|loop|measured|meas|typ(?:ical)?|nominal|guaranteed|sine|sinusoidal"
    r"|initial|relative|rel|incremental|reversible|ambient|amb|along|across|rolling|transverse"
    r"|longitudinal|direction|rd|td|^[xy](?:-axis)?|b[ -]?h|champ|norm|steel|material|sample"
    r"|set|test|epstein|sst|ring|spécifiques?|(?:avg|average|mean)(?=.*loss)|\d+ ?°(?! ?[cf])"
    r"|elapsed|stamp|simulation|axis|period|(?:sample|loop|curve|steel|no|plot|probe)[ _-]?\d+"
    r"|(?-i:(?:M|N|PC)\d{2,4}(?:-\d+)?[A-Z]?|3[CF]\d+)"
)
"""They change no number. The last are the names of samples and grades."""
