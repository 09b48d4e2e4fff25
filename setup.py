"""The one thing that pyproject.toml cannot say: its data files go to site-packages."""

from setuptools import Distribution, setup

from distutils.command.install_data import install_data  # isort: skip (setuptools provides it)


class InstallBesidePackage(install_data):
    def finalize_options(self) -> None:
        self.set_undefined_options("install", ("install_lib", "install_dir"))
        super().finalize_options()


class WithData(Distribution):
    has_data = Distribution.has_data_files  # the name by which an editable installation asks


setup(cmdclass={"install_data": InstallBesidePackage}, distclass=WithData)
