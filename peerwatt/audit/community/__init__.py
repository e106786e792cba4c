"""What the auditor checks under the community rules alone."""
