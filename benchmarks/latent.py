"""The measurements behind latent="auto": effective draws a second of each form, on two chains."""

import warnings
from functools import partial

from large import field_frame
from sampling import ours
from support import Row, reference_frame, reference_model

import censura as cs


def phosphorus(**changes):
    return reference_model("phosphorus/t/stationary", **changes)


def clouds(order: int):
    frame = reference_frame("cloud_ceiling")
    return cs.Autoregressive("right(log_height, censored) ~ 1", frame, order=order)


def field(sites: int):
    return cs.Spatial("left(y, below) ~ 1", field_frame(sites), coords=["east", "north"])


def both_forms(build, *arguments, **options) -> Row:
    warnings.simplefilter("ignore")
    model = build(*arguments, **options)
    rates = [
        f"{ours(model, form, chains=2)['ess_per_second']:.0f} {form}"
        for form in ("marginal", "augmented")
    ]
    auto = model.sample(4, tune=2, chains=1, log_likelihood=False).posterior.latent
    return Row(result=f"{', '.join(rates)}; auto is {auto}")


JOBS = {
    "phosphorus t, AR(1)": partial(both_forms, phosphorus),
    "phosphorus t, AR(2)": partial(both_forms, phosphorus, order=2),
    "phosphorus normal, AR(2)": partial(both_forms, phosphorus, order=2, family="normal"),
    "cloud ceiling, AR(1)": partial(both_forms, clouds, 1),
    "cloud ceiling, AR(2)": partial(both_forms, clouds, 2),
    "Missouri": partial(both_forms, reference_model, "missouri/exponential"),
    "60 sites": partial(both_forms, field, 60),
    "200 sites": partial(both_forms, field, 200),
}
