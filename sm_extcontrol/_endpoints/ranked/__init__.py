"""An ordinal outcome or a hierarchy of outcomes, analysed by comparing patients in pairs."""
