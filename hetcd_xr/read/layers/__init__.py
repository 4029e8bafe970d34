"""The user's layers beside the images: masks, exclusions, examples, truths and zones."""
