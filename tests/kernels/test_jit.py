from ensemble.kernels.jit import kernel_sources


def test_the_kernel_cache_follows_imports_and_not_folder_names(tmp_path):
    sources = {
        "kernels/jit.py": "import numba\n",
        "anywhere/kernel.py": "from ensemble.kernels.jit import kernel\nfrom ensemble.other import (\nconstants)\n",
        "other/constants.py": "from ensemble.other.deeper import WIDTH\n",
        "other/deeper.py": "WIDTH = 8\n",
        "other/caller.py": "from ensemble.anywhere.kernel import paint  # numba is slow to import\n",
    }
    package = tmp_path / "ensemble"
    for name, source in sources.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(source)

    found = {file.relative_to(package).as_posix() for file in kernel_sources(package)}

    assert found == set(sources) - {"other/caller.py"}
