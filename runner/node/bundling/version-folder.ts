// The layout of a deployed version's archive. Its root is the tasks' working directory, with `package.json`,
// `package-lock.json` and the files that they read. The rest lies in one folder.
import type { Setup } from "./layers.ts";
import type { LoadableVersion } from "./loadable-version.ts";

export const BUNDLE_FOLDER = ".tideway";
export const RECORD_FILE: string = `${BUNDLE_FOLDER}/version.json`;
export const CODE_FILE: string = `${BUNDLE_FOLDER}/unlinked.js`;
export const SOURCE_MAP_FILE: string = `${BUNDLE_FOLDER}/unlinked.js.map`;
export const ARCHIVE_FORMAT = 1;

export interface VersionRecord
  extends Pick<LoadableVersion, "sourceHash" | "officialSdkFiles" | "importedPackages"> {
  format: number;
  setup: Setup;
  /** Where each base of the bundle's placeholders is installed. */
  packagePaths: Record<string, string>;
  /** The paths of carried packages whose addons are built already, and the kind of machine that they are for. */
  prebuilt: string[];
  prebuiltFor?: string;
}

export function conditionFlags({ conditions }: Setup): string[] {
  return conditions.map((condition) => `--conditions=${condition}`);
}
