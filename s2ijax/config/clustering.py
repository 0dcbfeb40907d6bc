"""Settings of the unsupervised embeddings."""

import dataclasses

from s2ijax.config.schema import Section


@dataclasses.dataclass(frozen=True)
class Clustering(Section):
    pass
