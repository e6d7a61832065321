# Install BUILD under STAGE for ctest, leaving the manifest of the real installation as it was.

set(manifest "${BUILD}/install_manifest.txt")
if(EXISTS "${manifest}")
    file(RENAME "${manifest}" "${manifest}.kept")
endif()

file(REMOVE_RECURSE "${STAGE}")
set(ENV{DESTDIR} "${STAGE}")
execute_process(COMMAND "${CMAKE_COMMAND}" --install "${BUILD}" OUTPUT_QUIET RESULT_VARIABLE failed)

file(REMOVE "${manifest}")
if(EXISTS "${manifest}.kept")
    file(RENAME "${manifest}.kept" "${manifest}")
endif()
if(failed)
    message(FATAL_ERROR "Could not install under ${STAGE}")
endif()
