// Work on a few named files of a folder, in one call.
#pragma once

#include <napi.h>

void AddFileFunctions(Napi::Object exports);
