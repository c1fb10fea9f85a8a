const PROJECT_FILES = new Set([
  ...['.git', '.hg', '.svn', '.jj', '.devcontainer', 'Dockerfile', 'Containerfile'],
  ...['compose.yaml', 'compose.yml', 'docker-compose.yaml', 'docker-compose.yml'],
  ...['package.json', 'deno.json', 'Cargo.toml', 'go.mod', 'composer.json', 'Gemfile', 'mix.exs'],
  ...['pyproject.toml', 'setup.py', 'manage.py', 'Pipfile', 'requirements.txt', 'CMakeLists.txt'],
  ...['pom.xml', 'build.gradle', 'build.gradle.kts', 'build.sbt', 'pubspec.yaml', 'Package.swift'],
]);

/** The entry of a folder that shows it to be the root of a software project, if any does. */
export const projectFileIn = (names: string[]): string | undefined =>
  names.find((name) => PROJECT_FILES.has(name) || /\.(sln|[cf]sproj)$/.test(name));
