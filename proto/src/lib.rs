//! The P4Runtime messages and their text, JSON and binary forms.
