/** One version of a project's tasks, ready on this machine. It is plain data, for a task process to load. */
export interface LoadableVersion {
  bundlePath: string;
  /** Stands for the code, and is the same wherever the code lies. */
  sourceHash: string;
  /** A deployed version's identity, which holds even if its tasks' options depend on the machine. */
  contentHash?: string;
  /** The working directory of its task processes. */
  cwd: string;
  /** Variables from build extensions. They outrank the stored ones, but not the runner's own. */
  env: Record<string, string>;
  /** Node's flags for its task processes. */
  execArgv: string[];
  /** `NODE_ENV`, for a process that has none. */
  nodeEnv?: string;
  /** Folders to put before those of `PATH`. */
  programFolders: string[];
  /** The folder of the cache that it uses, which must not be pruned meanwhile. */
  cacheEntry?: string;
  warnings: string[];
  /** The task files, as in a task's `filePath`, whose code imports `@trigger.dev/sdk`. */
  officialSdkFiles: string[];
  /** The installed packages that the code imports. */
  importedPackages: string[];
}
