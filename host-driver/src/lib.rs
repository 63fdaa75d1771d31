//! The host's side of Peekwarp's network card.
