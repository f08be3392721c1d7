// Deployed versions.
/** A Worker takes a request of up to 100 MB on Cloudflare's smallest plan. */
export const MAX_ARCHIVE_BYTES = 100_000_000;
export const ARCHIVE_DOWNLOAD_ATTEMPTS = 10;
export const ARCHIVE_DOWNLOAD_TIMEOUT_MS = 300_000;
/** How long a version that would not start is left alone before a runner tries it again. */
export const FAILED_VERSION_RETRY_MS = 300_000;
export const MAX_VERSION_FAILURE_LENGTH = 4096;
/** How long runs wait for a version whose last runner has left, or for a `--deployed` runner, to come back. */
export const VERSION_GRACE_MS = 10_000;
/** How long runs wait for a deployed version to be fetched, installed and started. */
export const VERSION_START_TIMEOUT_MS = 600_000;
/** Beyond those in use, and the one that each project would roll back to. */
export const MAX_DEPLOYMENTS_KEPT = 20;
/** How long an uploaded archive is kept for a version to be made of it. */
export const UNCLAIMED_ARCHIVE_MS = 3_600_000;
/** Unanswered wake-ups after which an endpoint's runs may go to another version. */
export const MAX_UNANSWERED_WAKE_UPS = 3;

// Runs that a runner has not begun.
/** A runner whose receipt is this late is sent no more runs. */
export const RECEIPT_LATE_MS = 1000;
/** After this, the runs go elsewhere. It must exceed `SUSPENSION_MS`, so that the runner knows not to begin them. */
export const RECEIPT_TIMEOUT_MS = 4000;
/** Times in a row that a run may come back unbegun before that counts as a lost attempt. */
export const MAX_FREE_RETURNS = 10;
export const LONGEST_RETURN_DELAY_MS = 10_000;
