// The hooks of a build extension. They are those that `@trigger.dev/build` is written for.

type Variables = Record<string, string | undefined>;

/** What an extension adds to a version. */
export interface BuildLayer {
  id: string;
  /** Packages to install, with their ranges. */
  dependencies?: Record<string, string>;
  /** Shell commands, run in the version's folder once its packages are installed. */
  commands?: string[];
  /** Variables for those commands. */
  build?: { env?: Variables };
  /** Variables for the tasks. One that is already stored is replaced only with `override`. */
  deploy?: {
    env?: Variables;
    secretEnv?: Variables;
    parentEnv?: Variables;
    secretParentEnv?: Variables;
    override?: boolean;
  };
  /** What the runner's machine needs: Debian packages, and lines of a Dockerfile. */
  image?: { pkgs?: string[]; instructions?: string[] };
  /** Export conditions for the packages that Node loads. */
  conditions?: string[];
}

type Log = (...parts: unknown[]) => void;

export interface BuildContext {
  target: "deploy";
  /** The folder of the config file. */
  workingDir: string;
  config: Record<string, unknown>;
  logger: Record<"debug" | "log" | "warn" | "progress", Log> & {
    spinner(text: string): { message: Log; stop: Log };
  };
  addLayer(layer: BuildLayer): void;
  /** Adds an esbuild plugin. */
  registerPlugin(plugin: { name: string }, options?: { target?: string; placement?: "first" | "last" }): void;
  resolvePath(specifier: string): Promise<string | undefined>;
}

export interface ExtensionManifest {
  target: "deploy";
  runtime: "node";
  /** The slug of the environment, such as `prod`. */
  environment: string;
  /** The version's folder, to which an extension may add files. */
  outputPath: string;
  files: { entry: string }[];
  /** The packages that are left out of the bundle. */
  externals: { name: string; version: string }[];
  build: { env?: Variables };
  /** `env` holds the environment's stored variables. */
  deploy: { env: Record<string, string> };
}

export interface BuildExtension {
  name: string;
  externalsForTarget?(target: "deploy"): string[] | undefined;
  onBuildStart?(context: BuildContext): unknown;
  onBuildComplete?(context: BuildContext, manifest: ExtensionManifest): unknown;
}
