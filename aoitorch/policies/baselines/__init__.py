"""The rules that the learners are measured against, one file each."""
