// Vitest loads this apart from the configuration, so it hands over to the plugin, which has the pools.
import { requireSupported } from '../versions';
import { pluginsOf, type Project } from './project';

export default function setUp(project: Project): void {
  const { vitest } = project;
  requireSupported('vitest', vitest?.version);
  const [plugin] = [project, vitest ?? project, ...(vitest?.projects ?? [])].flatMap(pluginsOf);
  plugin?.setUp(project);
}
