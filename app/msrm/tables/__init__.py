"""Users' files into labelled arrays. A refusal's subject is the option that settles it, if one does."""
