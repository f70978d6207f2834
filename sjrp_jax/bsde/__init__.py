"""The deep BSDE method of Ata, van Eekelen and Zhong."""
