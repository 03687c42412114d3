"""Cases that need a program of their own: loading, exiting, limits, and replacing malloc."""

from .support import LINK, PROGRAMS, SOURCES, STATIC, build, named, run


def build_plugin(folder, link=LINK):
    return build(SOURCES / "plugin.c", folder, "-shared", "-fPIC", link=link, name="plugin.so")


def no_allocation_in_the_steady_state(folder):
    program = build(SOURCES / "steady.c", folder, "-O2")
    run([program], folder)
    run([program], folder, {"JUNGLE_ENGINE": "global-lock", "JUNGLE_MODEL": "relaxed"})


def transactions_before_and_after_main(folder):
    stages = ["constructor", "main", "atexit", "destructor"]
    expected = [f"{stage} TM_OK {count}" for count, stage in enumerate(stages, 1)]
    for link in (LINK, STATIC):
        program = build(SOURCES / "lifetime.c", folder, link=link)
        for env in ({}, {"JUNGLE_RECORD": "run.hist"}):
            output = run([program], folder, env)
            assert output.splitlines() == expected, output


def dlopen_and_dlclose(folder):
    loader = build(SOURCES / "loader.c", folder, link=["-ldl"])
    for link in (LINK, STATIC):
        output = run([loader, build_plugin(folder, link)], folder)
        assert output == "1100\n", output


def a_static_and_a_shared_copy_share_one_runtime(folder):
    program = build(SOURCES / "copies.c", folder, link=STATIC)
    plugin = build_plugin(folder)
    for first in ("own", "plugin"):
        output = run([program, plugin, first], folder)
        assert output == "200011 after 2 attempts\n", output


def one_gigabyte_of_address_space_is_enough(folder):
    limited = ["sh", "-c", 'ulimit -v 1048576 && exec "$@"', "sh", PROGRAMS / "c"]
    for case in (
        "no_lost_updates",
        "no_use_after_free",
        "long_transaction_beats_transactions",
        "a_gigabyte_of_frees_takes_bounded_memory",
    ):
        run([*limited, case], folder)


def every_allocation_may_fail(folder):
    program = build(SOURCES / "starved.c", folder, "-O1")
    assert int(run([program], folder)) > 100


def cases():
    return named(
        "processes",
        no_allocation_in_the_steady_state,
        transactions_before_and_after_main,
        dlopen_and_dlclose,
        a_static_and_a_shared_copy_share_one_runtime,
        one_gigabyte_of_address_space_is_enough,
        every_allocation_may_fail,
    )
