"""A continuous outcome at several visits, some of them missed."""
