/** Deployed versions, as the API and the runners' socket describe them. */

export const VERSIONS_PATH = "/api/v1/versions";

/** `PUT` stores an archive under the hex SHA-256 of its bytes, and `GET` reads it. */
export function archivePath(archiveHash: string): string {
  return `/runner/v1/archives/${archiveHash}`;
}

/** What a runner needs to fetch a version. */
export interface VersionRef {
  version: string;
  /** That of its `BuildManifest`. */
  contentHash: string;
  archiveHash: string;
  /** New runs of its tasks go to it. Each project that shares the environment has one. */
  isCurrent: boolean;
}

/** A version that runners should serve. */
export interface WantedVersion extends VersionRef {
  /** Changes each time that it is promoted, which asks for another try at one that would not start. */
  promotion?: number;
}

export interface DeployedVersion extends VersionRef {
  project?: string;
  sizeBytes: number;
  deployedAt: number;
  tasks: string[];
  /** Connected runners that serve it. */
  runners: number;
  /** Runs that it has begun or that are pinned to it, and have not finished. */
  unfinishedRuns: number;
  /** The version that a rollback would make current. Only a current version has one. */
  previous?: string;
  /** Why a runner could not start it. */
  failure?: string;
}
