"""The default prior: a normal on each baseline, and a t on the contrasts of each term.

A term is named by its quantity and variables, as in `B~condition` or `v[error]~condition:cue`. A quantity
that a study gives priors parameter by parameter has those parameters as its terms.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inputs.design.cells import Cells, subject_values
from hlba_hpc.inputs.design.default_widths import HEAVY_TAILS, Units, Widths
from hlba_hpc.inputs.design.group_level import between_keys
from hlba_hpc.inputs.design.model_arrays import Design, PriorTerms, Terms
from hlba_hpc.inputs.design.no_correct import where_formula_holds
from hlba_hpc.inputs.design.parameters import Parameter
from hlba_hpc.inputs.design.spans import Part, Span
from hlba_hpc.inputs.schema.formula import Formula
from hlba_hpc.inputs.schema.model_spec import Estimated, ModelSpec, Prior, Priors

_STEP = math.log(0.2)  # A step between ordered levels is expected to be a fifth of the lowest.
_RATE = Widths(0.0, 1.0, 0.5, 0.3)  # These are for a curve's log rate, whose mean is set by the curve.


@dataclass(frozen=True)
class _Term:
    """A term with its prior. Its contrasts move the coefficients at `rows`."""

    name: str
    effect: str
    rows: Ints
    basis: Floats
    centre: Floats  # (contrasts,)
    sd: float
    dof: float
    scale: float
    widths: Widths  # These are the defaults, before a study's entries.
    per_unit: float = 1.0

    @classmethod
    def of_effect(
        cls, name: str, effect: str, rows: Ints, basis: Floats, widths: Widths, per_unit: float = 1.0
    ) -> "_Term":
        """Make a term with the default prior of an effect, which is a t around zero."""
        centre, width = np.zeros(basis.shape[1]), widths.effect
        return cls(name, effect, rows, basis, centre, width, HEAVY_TAILS, width, widths, per_unit)

    def as_baseline(self, centre: Floats) -> "_Term":
        """Give the term the default prior of a baseline, which is a normal around `centre`."""
        return replace(self, centre=centre, sd=self.widths.sd, dof=math.inf, scale=self.widths.scale)

    def stated(self, *entries: Prior | None) -> "_Term":
        """Apply a study's entries in turn. A stated `sd` is that of a normal, and a slope's is per unit."""
        term = self
        for entry in filter(None, entries):
            if entry.mean is not None:
                term = replace(term, centre=np.full(len(term.centre), entry.mean * term.per_unit))
            if entry.sd is not None:
                term = replace(term, sd=entry.sd * term.per_unit, dof=math.inf)
            if entry.df is not None and term.effect:
                term = replace(term, dof=entry.df)
            if entry.scale is not None:
                term = replace(term, scale=entry.scale * term.per_unit)
        return term


class _Formula:
    """Makes the prior's terms for one formula: a quantity's, or that of the start of its curve."""

    def __init__(
        self, design: Design, model: ModelSpec, units: Units, parameters: Sequence[Parameter], own: Ints
    ) -> None:
        self.own, self._parameters, self._priors, self._units = own, parameters, model.priors, units
        self._quantity, self._link = parameters[own[0]].quantity, parameters[own[0]].link
        setting = model.quantities[self._quantity]
        assert isinstance(setting, Estimated)
        self._is_change = int(own[0]) >= design.quantities[self._quantity].settled.columns.stop
        self._stem = f"{self._quantity}[initial]" if self._is_change else self._quantity
        formula = setting.parsed_initial if self._is_change else setting.parsed
        self._variables = tuple(sorted(set(formula.variables) - {"match"}))
        self._span = _span_of(design, self._quantity, formula, own)
        self._by_parameter = False
        terms = self.terms(own)
        self._by_parameter = self._link == "increments" or self._is_stated_by_parameter(terms)

    def terms(self, chosen: Ints) -> list[_Term]:
        """Split the span of these parameters into terms."""
        if self._by_parameter:
            return [self._term_of_parameter(d) for d in chosen]
        columns = np.searchsorted(self.own, chosen)
        parts = self._span.parts(columns)
        basis = np.hstack([part.basis for part in parts])
        ones, rest = np.linalg.solve(basis, np.transpose(self._span.flat(columns))).T
        ends = np.cumsum([part.basis.shape[1] for part in parts])[:-1]
        pieces = zip(parts, np.split(ones, ends), np.split(rest, ends), strict=True)
        return [self._term_of_part(chosen, *piece) for piece in pieces]

    def _is_stated_by_parameter(self, terms: Sequence[_Term]) -> bool:
        """Tell whether the study names single parameters, or gives effects a sign. Both need a coding."""
        entries, names = self._priors.model_extra or {}, {self._quantity, *(term.name for term in terms)}
        parameters = [self._parameters[d] for d in self.own]
        is_signed = bool(self._priors.effects.mean) and any(parameter.is_effect for parameter in parameters)
        return is_signed or any(p.name in entries and p.name not in names for p in parameters)

    def _term_of_part(self, rows: Ints, part: Part, ones: Floats, rest: Floats) -> _Term:
        """Make the term for one part of the span, with its default prior and the study's entries.

        `ones` are the contrasts nearest to adding 1 everywhere, and `rest` undo the fixed values.
        """
        widths = self._units.widths(self._quantity, self._link, part.level)
        is_effect = bool(part.variables) or self._is_change
        stem = self._stem
        if part.level:
            stem = stem.replace("]", f":{part.level}]") if self._is_change else f"{stem}[{part.level}]"
        name, effect = _term_name(stem, part.variables), _term_name(self._stem, part.variables) * is_effect
        term = _Term.of_effect(name, effect, rows, part.basis, widths, part.per_unit)
        if part.sets_size and not self._is_change:
            term = term.as_baseline(widths.mean * ones)
        term = self._with_stated_entries(term, is_effect)
        if part.variables and not part.sets_size:  # Only a coding's parameters have a sign.
            term = replace(term, centre=0 * rest)
        return replace(term, centre=term.centre + rest)

    def _term_of_parameter(self, d: int) -> _Term:
        parameter = self._parameters[d]
        widths = self._units.widths(self._quantity, self._link, parameter.level)
        if parameter.is_effect:
            size = float(self._span.sizes(np.searchsorted(self.own, [d]))[0])
            widths = widths._replace(effect=widths.effect / size)
        is_effect = parameter.is_effect or parameter.is_step
        effect = _term_name(self._stem, self._variables) * is_effect
        term = _Term.of_effect(parameter.name, effect, np.array([d]), np.ones((1, 1)), widths)
        if not parameter.is_effect:
            term = term.as_baseline(np.array([widths.mean + _STEP * parameter.is_step]))
        return self._with_stated_entries(term, parameter.is_effect)

    def _with_stated_entries(self, term: _Term, is_effect: bool) -> _Term:
        entries = self._priors.model_extra or {}
        broad = self._priors.effects if is_effect else entries.get(self._quantity)
        narrow = entries.get(term.effect), entries.get(term.name)
        return term.stated(_common_scale(self._priors), broad, *narrow)


class _Rate:
    """The rate of a curve, which is a term of its own."""

    def __init__(self, priors: Priors, parameter: Parameter, d: int) -> None:
        self.own, centre = np.array([d]), np.array([parameter.rate_prior])
        term = _Term.of_effect(parameter.name, "", self.own, np.ones((1, 1)), _RATE).as_baseline(centre)
        self._term = term.stated(_common_scale(priors), (priors.model_extra or {}).get(parameter.name))

    def terms(self, chosen: Ints) -> list[_Term]:
        return [self._term]


def prior_by_terms(design: Design, model: ModelSpec, parameters: Sequence[Parameter]) -> PriorTerms:
    """Build the default prior, with the model's own entries applied."""
    group, keys = design.group, between_keys(model, parameters)
    means, spreads, blocks = list[_Term](), list[_Term](), list[Hashable]()
    sizes = np.bincount(group.block)
    for formula in _formulas(design, model, parameters):
        whole = formula.terms(formula.own)
        means += whole
        # A parameter that is in no block with others is uncorrelated, which is then said of its terms.
        joint = {d: int(group.block[d]) for d in formula.own if sizes[group.block[d]] > 1}
        places = [joint.get(d) if group.varying[d] else ("shared", d) for d in formula.own]
        for place, chosen in _grouped_by_label(formula.own, places):
            for term in whole if len(chosen) == len(formula.own) else formula.terms(chosen):
                is_shared = not group.varying[chosen[0]]
                spreads.append(replace(term, basis=np.ones((1, 1))) if is_shared else term)
                blocks.append(term.name if place is None else place)
        entries = [keys.get(d) if group.varying[d] else None for d in formula.own]
        for key, chosen in _grouped_by_label(formula.own, entries):
            if isinstance(key, str) and model.between[key].parsed.terms:
                within = formula.terms(chosen)
                means += _between_terms(design, model, model.between[key].parsed, chosen, within)
    of_means, columns = _assembled(means, len(parameters), len(group.names), [term.sd for term in means])
    of_spreads, _ = _assembled(spreads, len(parameters), len(parameters), [term.scale for term in spreads])
    centre, order = np.empty(len(group.names)), list(dict.fromkeys(blocks))
    centre[columns] = _rounded(np.concatenate([term.centre for term in means]))
    block = np.array([order.index(label) for label in blocks])[of_spreads.term]
    return PriorTerms(of_means, centre, np.array([term.dof for term in means]), of_spreads, block)


def _formulas(
    design: Design, model: ModelSpec, parameters: Sequence[Parameter]
) -> Iterator[_Formula | _Rate]:
    """Yield each group of parameters that gets terms of its own: a formula, a curve's start, or its rate."""
    units = Units.of(model, design.trials)
    for quantity in design.quantities.values():
        own, count = np.r_[quantity.columns].astype(int), quantity.settled.rows.shape[1]
        for columns in (own[:count], own[count:-1]):
            if len(columns):
                yield _Formula(design, model, units, parameters, columns)
        if quantity.curve:
            yield _Rate(model.priors, parameters[own[-1]], own[-1])


def _span_of(design: Design, name: str, formula: Formula, own: Ints) -> Span:
    """Lay these parameters of a quantity out on the distinct values of their formula's variables."""
    design = where_formula_holds(design, name)
    trials, quantity, variables = design.trials, design.quantities[name], list(formula.variables)
    # Factors of the accumulator can spell `match`, as `stimulus:accumulator` does.
    spells_match = any(own == "accumulator" or own in trials.response_factors for own in variables)
    if spells_match and "match" not in variables and (trials.stimulus >= 0).any():
        variables.append("match")
    cells = Cells.of(trials, variables)
    table, index = cells.distinct(variables)
    offered = np.ones(index.shape) if trials.available is None else trials.available[cells.example]
    counts = np.bincount(index.ravel(), (np.bincount(cells.cell)[:, None] * offered).ravel()).astype(float)
    row, used = np.empty(len(counts), int), counts > 0
    row[index[offered > 0]] = quantity.index[design.cell[cells.example]][offered > 0]
    matrix = quantity.rows[row[used]][:, own - quantity.first]
    offset = quantity.offset[row[used]] * (own[0] == quantity.first < quantity.settled.columns.stop)
    return Span(matrix, offset, {key: x[used] for key, x in table.items()}, counts[used], formula.terms)


def _between_terms(
    design: Design, model: ModelSpec, formula: Formula, chosen: Ints, within: Sequence[_Term]
) -> Iterator[_Term]:
    """Cross the terms of these parameters with those of their between-subject formula."""
    group, trials, entries = design.group, design.trials, model.priors.model_extra or {}
    own = {d: np.flatnonzero(group.parameter == d) for d in chosen}  # The mean comes before the effects.
    predictors = group.predictors[:, own[chosen[0]]]
    table, count = subject_values(trials, formula.variables), len(trials.subjects)
    span = Span(predictors, np.zeros(count), table, np.ones(count), formula.terms)
    columns = np.arange(predictors.shape[1])
    if model.priors.between.mean or any(group.names[k] in entries for d in chosen for k in own[d][1:]):
        for d in chosen:
            term = next(term for term in within if d in term.rows)
            stem = term.effect.partition("~")[0] or term.name.partition("[")[0]
            effect = _term_name(stem, formula.variables)
            for k, size in zip(own[d][1:], span.sizes(columns)[1:], strict=True):
                widths = term.widths._replace(effect=term.widths.effect / size)
                written = _Term.of_effect(group.names[k], effect, np.array([k]), np.ones((1, 1)), widths)
                yield written.stated(model.priors.between, entries.get(effect), entries.get(group.names[k]))
        return
    for part in span.parts(columns)[1:]:
        for term in within:
            name, effect = (_term_name(own, part.variables) for own in (term.name, term.effect or term.name))
            effect = effect if term.effect else _term_name(term.name.partition("[")[0], part.variables)
            rows, basis = np.concatenate([own[d] for d in term.rows]), np.kron(term.basis, part.basis)
            crossed = _Term.of_effect(name, effect, rows, basis, term.widths, term.per_unit * part.per_unit)
            yield crossed.stated(model.priors.between, entries.get(effect), entries.get(name))


def _assembled(terms: Sequence[_Term], size: int, count: int, widths: list[float]) -> tuple[Terms, Ints]:
    """Join terms into one `Terms`, and also return the coefficient whose place each contrast takes.

    The first `size` of the `count` coefficients are group means, and a between-subject term takes none of
    them.
    """
    basis, owner, places = np.zeros((count, count)), np.full(count, -1), []
    for number, term in enumerate(terms):
        free = [k for k in sorted(term.rows) if owner[k] < 0 and (k >= size or term.rows.max() < size)]
        places += (own := free[: term.basis.shape[1]])
        basis[np.ix_(term.rows, own)], owner[own] = term.basis, number
    names, effects = (tuple(getattr(term, field) for term in terms) for field in ("name", "effect"))
    per_unit = np.array([term.per_unit for term in terms], float)
    return Terms(basis, owner, names, effects, _rounded(np.array(widths)), per_unit), np.array(places)


def _grouped_by_label(own: Ints, labels: Sequence[Hashable]) -> Iterator[tuple[Hashable, Ints]]:
    for label in dict.fromkeys(labels):
        yield label, own[[other == label for other in labels]]


def _term_name(stem: str, variables: Sequence[str]) -> str:
    """Name the term that crosses this one, or this baseline, with further variables."""
    quantity, _, earlier = stem.partition("~")
    every = sorted([*filter(None, earlier.split(":")), *variables])
    return f"{quantity}~{':'.join(every)}" if every else quantity


def _common_scale(priors: Priors) -> Prior | None:
    """Return the model's `priors.scale` as an entry for every term, if it is stated."""
    return Prior(scale=priors.scale) if "scale" in priors.model_fields_set else None


def _rounded(values: Floats) -> Floats:
    """Keep six digits, so that every machine gives a fit the same fingerprint."""
    return np.array([float(f"{value:.6g}") for value in np.round(values, 12)]) + 0.0
