import { runPair } from './harness.mjs';
import { describeModel } from './model.mjs';

describeModel(runPair);
