"""Which of a study's policies a case compares."""

from collections.abc import Collection, Mapping, Sequence

from fleetsweep._core.errors import InputError, suggestion


def choose_policies(
    asked: Sequence[str] | None, obstacles: Mapping[str, str], on_request: Collection[str] = ()
) -> tuple[str, ...]:
    """`obstacles` has every policy, with why this case cannot run it ("needs ...") or "".

    Those `on_request` run only when the study file names them.
    """
    if asked is None:
        return tuple(name for name, why in obstacles.items() if not why and name not in on_request)
    for name in asked:
        if name not in obstacles:
            raise InputError(
                f"policies: there is no policy '{name}'. {suggestion(name, obstacles)}"
            )
        if obstacles[name]:
            raise InputError(f"policies: '{name}' {obstacles[name]}.")
    return tuple(dict.fromkeys(asked))
