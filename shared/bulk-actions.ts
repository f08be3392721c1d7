export type BulkActionType = "CANCEL" | "REPLAY";

/** A cancellation or replay of many runs, as the API shows it. */
export interface BulkAction {
  id: string;
  name?: string;
  type: BulkActionType;
  status: "PENDING" | "COMPLETED" | "ABORTED";
  counts: { total: number; success: number; failure: number };
  /** The first few runs that could not be cancelled or replayed. */
  failures: { runId: string; reason: string }[];
  createdAt: Date;
  completedAt?: Date;
}
