"""The names of US states and territories, which the US hubs know only by their FIPS codes."""

from collections.abc import Collection

_CODES = """\
01 Alabama, 02 Alaska, 04 Arizona, 05 Arkansas, 06 California, 08 Colorado, 09 Connecticut, \
10 Delaware, 11 District of Columbia, 12 Florida, 13 Georgia, 15 Hawaii, 16 Idaho, 17 Illinois, \
18 Indiana, 19 Iowa, 20 Kansas, 21 Kentucky, 22 Louisiana, 23 Maine, 24 Maryland, \
25 Massachusetts, 26 Michigan, 27 Minnesota, 28 Mississippi, 29 Missouri, 30 Montana, \
31 Nebraska, 32 Nevada, 33 New Hampshire, 34 New Jersey, 35 New Mexico, 36 New York, \
37 North Carolina, 38 North Dakota, 39 Ohio, 40 Oklahoma, 41 Oregon, 42 Pennsylvania, \
44 Rhode Island, 45 South Carolina, 46 South Dakota, 47 Tennessee, 48 Texas, 49 Utah, 50 Vermont, \
51 Virginia, 53 Washington, 54 West Virginia, 55 Wisconsin, 56 Wyoming, 60 American Samoa, \
66 Guam, 69 Northern Mariana Islands, 72 Puerto Rico, 78 US Virgin Islands, US United States"""
_NAMES = {each[:2]: each[3:] for each in _CODES.split(", ")}


def place_name(stream: str, streams: Collection[str]) -> str:
    """The place that ends a stream's name, or "". A code counts only beside a stream for `US`."""
    target, _, code = stream.rpartition("/")
    return _NAMES.get(code, "") if f"{target}/US" in streams else ""
