"""The methods, each a short module that composes stages. `base.Method` is their form."""
