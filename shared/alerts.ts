import type { PublicRunStatus } from "./run.ts";

export const ALERT_EVENTS = ["run.failed", "error.new", "queue.delayed", "runners.absent"] as const;
export type AlertEvent = (typeof ALERT_EVENTS)[number];

export type AlertTarget = { type: "webhook" | "slack"; url: string } | { type: "task"; task: string };

export interface AlertRuleOptions {
  name: string;
  event: AlertEvent;
  target: AlertTarget;
  /** Only these tasks. Not for `runners.absent`. */
  tasks?: string[];
  /** Only these queues. Not for `runners.absent`. */
  queues?: string[];
  /** How long a queue must wait, or runners be absent. By default, `5m`. */
  after?: string;
  /** The least time between two messages. By default, `5m`. */
  interval?: string;
}

export interface AlertRule extends Omit<AlertRuleOptions, "target"> {
  id: string;
  interval: string;
  /** A URL's path is often a credential, so only its origin is shown. */
  target: { type: "webhook" | "slack"; origin: string } | { type: "task"; task: string };
  active: boolean;
  createdAt: Date;
}

/** Failures of one error group, with the first of them. */
export interface AlertedError {
  group: string;
  count: number;
  message: string;
  task: string;
  status: PublicRunStatus;
  runId: string;
}

/** A webhook's body, and the payload of an alert's task. */
export interface AlertMessage {
  type: AlertEvent | "test";
  timestamp: string;
  data: {
    /** `resolved` says that a delayed queue has caught up, or that a runner is back. */
    status: "firing" | "resolved";
    summary: string;
    rule: { id: string; name: string };
    environment: { id: string; slug: string; project: string };
    /** A page of the dashboard. */
    url: string;
    /** All the failures since the last message, of which `errors` may name only some. */
    count?: number;
    errors?: AlertedError[];
    queues?: { name: string; waitedMs: number }[];
  };
}

/** One message, and what became of it. */
export interface AlertDelivery {
  id: string;
  status: "PENDING" | "DELIVERED" | "FAILED";
  attempts: number;
  /** Why the last attempt failed. */
  error?: string;
  /** The run that it triggered. */
  runId?: string;
  message: AlertMessage;
  createdAt: Date;
}
