import { ConfigurationTarget, workspace, type ConfigurationScope } from 'vscode';

/** Mirrors `contributes.configuration`, which also holds the defaults. */
interface Settings {
  confirmRestore: boolean;
  standby: boolean;
  followBranches: boolean;
  branchContainers: string[];
  elevation: 'sudo' | 'pkexec';
  launcher: 'auto' | 'sudo' | 'container';
  helperImage: string;
}

export function setting<K extends keyof Settings>(key: K, scope?: ConfigurationScope): Settings[K] {
  return workspace.getConfiguration('rewind', scope).get(key) as Settings[K];
}

/** For this workspace. */
export async function setFollowingBranches(isOn: boolean): Promise<void> {
  await workspace
    .getConfiguration('rewind')
    .update('followBranches', isOn, ConfigurationTarget.Workspace);
}

export function hasChosenOnBranches(scope: ConfigurationScope): boolean {
  const found = workspace.getConfiguration('rewind', scope).inspect('followBranches');
  return (found?.workspaceFolderValue ?? found?.workspaceValue ?? found?.globalValue) !== undefined;
}

export async function stopConfirmingRestores(): Promise<void> {
  const settings = workspace.getConfiguration('rewind');
  await settings.update('confirmRestore', false, ConfigurationTarget.Global);
}
