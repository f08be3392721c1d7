import { createRequire } from "node:module";
import { join } from "node:path";
import { format } from "node:util";
import type { Plugin } from "esbuild";
import type {
  BuildContext,
  BuildExtension,
  BuildLayer,
  ExtensionManifest,
} from "../../../sdk/tasks/build-extension.ts";
import type { TidewayConfig } from "../../../sdk/tasks/config.ts";
import { messageOf } from "../../../shared/failure.ts";
import { ProjectError } from "./project-error.ts";
import { findPackage } from "./packages.ts";

/** Most extensions do nothing for `dev`, which counts on a developer's machine to have everything. */
const TARGET = "deploy";
/** How `syncEnvVars` reports a callback that threw, before it goes on without the variables. */
const SWALLOWED_FAILURE = /^Error calling syncEnvVars/;

export interface ExtensionOptions {
  root: string;
  config: TidewayConfig;
  warnings: string[];
  /** Whether an extension that fails quietly fails the build. */
  isStrict: boolean;
}

/** Calls the hooks of a config's build extensions, and gathers what they ask for. */
export class Extensions {
  readonly layers: BuildLayer[] = [];
  readonly plugins: Plugin[] = [];
  readonly #extensions: BuildExtension[];
  readonly #context: BuildContext;
  #swallowed: string | undefined;

  constructor({ root, config, warnings, isStrict }: ExtensionOptions) {
    this.#extensions = (config.build?.extensions ?? []).filter(Boolean);
    const log = (...parts: unknown[]): void => {
      if (parts[0] !== undefined) console.log(...parts);
    };
    const warn = (...parts: unknown[]): void => {
      const text = format(...parts.map((part) => (part instanceof Error ? part.message : part)));
      if (isStrict && SWALLOWED_FAILURE.test(text)) this.#swallowed = text;
      else warnings.push(text);
    };
    this.#context = {
      target: TARGET,
      workingDir: root,
      config: { runtime: "node", ...config, workingDir: root },
      logger: { debug() {}, log, warn, progress: log, spinner: () => ({ message() {}, stop: log }) },
      addLayer: (layer) => void this.layers.push(layer),
      registerPlugin: (plugin, { target = TARGET, placement } = {}) => {
        if (target === TARGET) this.plugins[placement === "first" ? "unshift" : "push"](plugin as Plugin);
      },
      async resolvePath(specifier) {
        try {
          return createRequire(join(root, "index.js")).resolve(specifier);
        } catch {
          const found = findPackage(specifier, root);
          return found && join(found.dir, "package.json");
        }
      },
    };
  }

  get isEmpty(): boolean {
    return this.#extensions.length === 0;
  }

  /** The packages that the layers so far ask for, with their ranges. */
  get dependencies(): Record<string, string> {
    return Object.fromEntries(this.layers.flatMap((layer) => Object.entries(layer.dependencies ?? {})));
  }

  /** Returns the packages that must be left out of the bundle. */
  async start(): Promise<string[]> {
    const external: string[] = [];
    await this.#each((extension) => external.push(...(extension.externalsForTarget?.(TARGET) ?? [])));
    await this.#each((extension) => extension.onBuildStart?.(this.#context));
    return external;
  }

  complete(manifest: ExtensionManifest): Promise<void> {
    return this.#each((extension) => {
      const added = Object.entries(this.dependencies)
        .filter(([name]) => !manifest.externals.some((external) => external.name === name))
        .map(([name, version]) => ({ name, version }));
      return extension.onBuildComplete?.(this.#context, {
        ...manifest,
        externals: [...manifest.externals, ...added],
      });
    });
  }

  async #each(call: (extension: BuildExtension) => unknown): Promise<void> {
    for (const extension of this.#extensions) {
      try {
        await call(extension);
        if (this.#swallowed) throw new Error(this.#swallowed);
      } catch (cause) {
        throw new ProjectError(`The build extension ${extension.name} failed: ${messageOf(cause)}`, {
          cause,
        });
      }
    }
  }
}
