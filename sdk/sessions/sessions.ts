import type { Session, SessionStatus, SessionTriggerConfig } from "../../shared/session.ts";
import { callApi } from "../client/call.ts";
import { type CursorOptions, type CursorPages, cursorPages } from "../client/pages.ts";
import type { RequestOptions } from "../core/http.ts";
import { forJson } from "../core/values.ts";
import { defineChannel, openSession } from "./handle.ts";
import { sessionPath } from "./routes.ts";

export interface SessionObject
  extends Omit<Session, "revision" | "createdAt" | "updatedAt" | "closedAt" | "expiresAt"> {
  createdAt: Date;
  updatedAt: Date;
  closedAt: Date | null;
  expiresAt: Date | null;
}

export interface StartSessionOptions {
  /** Your own name for this kind of session. Chats use `chat.agent`. */
  type: string;
  /** Your own id, by which starting twice gives the same session. */
  externalId?: string;
  taskIdentifier: string;
  triggerConfig: SessionTriggerConfig;
  tags?: string[];
  metadata?: Record<string, unknown>;
  expiresAt?: Date;
}

export interface StartedSession extends SessionObject {
  runId: string;
  /** Lets a browser read the session and append to its input, for an hour. */
  publicAccessToken: string;
  /** The external id led to an existing session. */
  isCached: boolean;
}

export interface ListSessionsOptions extends CursorOptions {
  type?: string | string[];
  tag?: string | string[];
  taskIdentifier?: string | string[];
  status?: SessionStatus | SessionStatus[];
  externalId?: string;
}

/** Wherever a session is named, its id and its external id will both do. */
export const sessions = {
  /** Creates a session, or finds it by its external id, and makes sure that it has a run. */
  start(options: StartSessionOptions, requestOptions?: RequestOptions): Promise<StartedSession> {
    return callApi("POST", "/api/v1/sessions", { ...requestOptions, json: forJson(options, "options") });
  },

  retrieve(session: string, requestOptions?: RequestOptions): Promise<SessionObject> {
    return callApi("GET", sessionPath(session), requestOptions);
  },

  update(
    session: string,
    changes: Partial<Pick<Session, "tags" | "metadata">>,
    requestOptions?: RequestOptions,
  ): Promise<SessionObject> {
    return callApi("PATCH", sessionPath(session), { ...requestOptions, json: forJson(changes, "changes") });
  },

  /** For good: the session takes no more input, and its external id cannot be used again. */
  close(
    session: string,
    options: { reason?: string } = {},
    requestOptions?: RequestOptions,
  ): Promise<SessionObject> {
    return callApi("POST", `${sessionPath(session)}/close`, { ...requestOptions, json: options });
  },

  /** Newest first. */
  list(options: ListSessionsOptions = {}, requestOptions?: RequestOptions): CursorPages<SessionObject> {
    const { type, tag, taskIdentifier, status, externalId } = options;
    return cursorPages(
      "/api/v1/sessions",
      options,
      { type, tags: tag, taskIdentifier, status, externalId },
      requestOptions,
    );
  },

  open: openSession,
  defineChannel,
};
