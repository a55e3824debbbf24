"""The API reference's examples run as a reader would paste them, with nothing imported."""

import doctest

import nlap_torch as nl


def test_examples_import_what_they_use():
    runner = doctest.DocTestRunner()
    for name in nl.__all__:
        for example in doctest.DocTestFinder().find(getattr(nl, name), name, globs={}):
            runner.run(example)
    assert runner.tries > len(nl.__all__)
    assert runner.failures == 0
