//! The control program of Peekwarp's network card.
