import { RewindError, type Candidate, type Peer, type Selector } from '../../protocol';
import { findOwnContainer } from './own-container';
import { Workplace } from './workplace';

/** Gives the candidate that the folder means, or throws the error that says why none is meant. */
export async function chooseCandidate(
  error: RewindError,
  selector: Selector,
  folder: string,
  peersOf: (id: string) => Promise<Peer[]>,
): Promise<Candidate> {
  const { candidates = [], projects } = error.details;
  const workplace = new Workplace(folder, await findOwnContainer(peersOf));
  const chosen = workplace.choose(candidates, projects);
  if (chosen) return chosen;

  const { project } = workplace;
  const own = candidates.filter((each) => workplace.choose([each], projects));
  if (!project || own.length > 1 || (candidates.length === 0 && selector.project === undefined))
    throw error;
  const source = {
    variable: 'by COMPOSE_PROJECT_NAME',
    file: 'by its Compose file',
    folder: `in ${project.folder ?? ''}`,
  };
  const namesake = candidates.find((each) => each.project === project.name && !each.removed);
  const lack = namesake
    ? `The containers of that name are from another folder, ${namesake.folder ?? ''}.`
    : `It has no container${selector.container === undefined ? 's' : ` for "${selector.container}"`}.`;
  const others = [...new Set(candidates.filter(({ removed }) => !removed).map(({ ref }) => ref))];
  const start = namesake
    ? 'Give this project a name of its own, with "name:" in its Compose file.'
    : 'Start it with "docker compose up -d".';
  throw new RewindError(
    'containerNotFound',
    `This folder means the Compose project "${project.name}" (${source[project.namedBy]}). ${lack}`,
    others.length > 0
      ? `${start} For another project’s, say ${others.slice(0, 8).join(' or ')}.`
      : start,
    error.details,
  );
}
