"""What each column of the page's tables means. A table cannot have a column that is not here."""

from typing import NamedTuple


class Column(NamedTuple):
    meaning: str
    style: str = ""  # its classes in page.css; a number's has none


COLUMNS = {
    "Rank": Column("Candidates come first, by FAP. The watch list follows, by P(binary), and then the rest, by FAP."),
    "Object": Column("Its id. It is a link if the object has plots below.", "text id"),
    "Verdict": Column("Candidate, watch, vetoed (something other than a lens explains it) or not significant.", "text"),
    "P(binary)": Column("The probability that it is a lensing binary, given the population that the search assumed."),
    "FAP": Column("The false-alarm probability: the chance that one single quasar scores this high."),
    "FDR": Column("The false-discovery rate: the share of chance to expect among the candidates down to this one."),
    "Score": Column("The search's ranking statistic. Higher is more like a lensing binary."),
    "Period (d)": Column("The mean time between main flares, as observed."),
    "Width (d)": Column("The flare's full width at half height."),
    "Height (mag)": Column("How far the flare rises in the r band."),
    "Flares": Column("How many flares were seen. In 4 + 2, four are main flares and two are the second hole's."),
    "Next flare": Column("The first flare to peak from the plan's first day on, at the likeliest period."),
    "Position": Column("RA and Dec in degrees. Click it for links to other services.", "text place"),
    "Remarks": Column("Why the object was vetoed, and any other reason for care.", "text prose"),
    "Mark": Column("Your own verdict, and your comment on it. An object marked bad leaves the plan.", "text marking"),
    "Watch score": Column("For one or two flares: ln of the odds of a lens's shape against noise or an outburst."),
    "Flared": Column("The date of the strongest flare."),
    "Likeliest period (d)": Column("Two flares allow several periods, because others may have fallen in gaps."),
    "Why": Column("Why the object is watched.", "text prose"),
    "Kind": Column("Candidate or watch. Where several dates compete, the percentage is this one's chance.", "text"),
    "Peak (UTC)": Column("When the flare should peak, with its error in days.", "text"),
    "Window": Column("When to observe: two errors and one flare width on each side of the peak.", "text"),
    "Magnitude": Column("The usual magnitude near r, and that at the peak."),
    "Cadence": Column("The longest gap between visits that still shows the flare's shape: a quarter of its width."),
    "Sun": Column("The object's distance from the Sun on the night of the peak."),
    "Moon": Column("Its distance from the Moon on that night, and how much of the Moon is lit."),
    "Hours": Column("The hours of astronomical darkness on that night with the object at least 30° high."),
    "Warning": Column("What stands in the way of observing it.", "text prose"),
}
