"""Which of a study's policies a case compares."""

from collections.abc import Collection, Mapping, Sequence

from fleetsweep.core.errors import InputError, suggestion


def choose_policies(
    asked: Sequence[str] | None, obstacles: Mapping[str, str], on_request: Collection[str] = ()
) -> tuple[str, ...]:
    """Return the policies that a case compares, and check those that the study file names.

    Args:
        asked: The `policies` setting. None stands for all the policies that the case can run.
        obstacles: Every policy of the study, in order, with the reason why this case cannot run it,
            such as "needs several vehicle types". The reason is "" for a policy that it can run.
        on_request: Policies that run only if `asked` names them.

    Returns:
        The policies' names, each once, in the order of `asked` or else of `obstacles`.

    Raises:
        InputError: `asked` names a policy that is unknown, or that this case cannot run.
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
