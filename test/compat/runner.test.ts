import { startOwnRunner } from "./own-runner.ts";
import { describeCompatibility } from "./suite.ts";

describeCompatibility("tideway run", startOwnRunner);
