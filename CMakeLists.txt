cmake_minimum_required(VERSION 3.18)

file(STRINGS python/learnrx/__init__.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+(\\.[0-9]+)+" version "${version_line}")
project(gr-learnrx VERSION ${version} LANGUAGES NONE)

include(cmake/python.cmake)

# Each is relative to the prefix, unless it is absolute.
set(GR_PYTHON_DIR "" CACHE STRING "Where the package goes (default: where Python looks)")
set(GR_RUNTIME_DIR bin CACHE STRING "Where the command goes")
set(GRC_BLOCKS_DIR share/gnuradio/grc/blocks CACHE STRING "Where Companion's blocks go")
set(GR_PKG_DATA_DIR share/gnuradio/examples/learnrx CACHE STRING "Where the examples go")
set(GR_PKG_DOC_DIR share/doc/gr-learnrx CACHE STRING "Where the manual goes")
option(LEARNRX_COMPILE "Compile the kernels when installing, for all users" ON)
set(LEARNRX_LINKS "" CACHE STRING "The links to compile, such as qpsk:3 (default: the usual ones)")
if(NOT GR_PYTHON_DIR)
    ask_python("${Python3_EXECUTABLE}" GR_PYTHON_DIR site_folder "${CMAKE_INSTALL_PREFIX}")
endif()
set(package_dir "${GR_PYTHON_DIR}/gnuradio/learnrx")
get_filename_component(site "${GR_PYTHON_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
get_filename_component(bin "${GR_RUNTIME_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
message(STATUS "The package goes to ${site}/gnuradio/learnrx")

# The command

file(RELATIVE_PATH LEARNRX_SITE_FROM_BIN "${bin}" "${site}")
ask_python("${Python3_EXECUTABLE}" shebang shebang)
file(READ apps/learnrx command)
string(REPLACE "#!/usr/bin/env python3" "${shebang}" command "${command}")
string(CONFIGURE "${command}" command @ONLY)
file(WRITE "${PROJECT_BINARY_DIR}/apps/learnrx" "${command}")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS apps/learnrx)
install(PROGRAMS "${PROJECT_BINARY_DIR}/apps/learnrx" DESTINATION "${GR_RUNTIME_DIR}")

# The package. As in the wheel, it holds its own blocks and examples for `learnrx companion`.

set(no_caches PATTERN __pycache__ EXCLUDE)
install(DIRECTORY python/learnrx/ DESTINATION "${package_dir}" ${no_caches})
install(DIRECTORY grc examples DESTINATION "${package_dir}" ${no_caches})

install(DIRECTORY grc/ DESTINATION "${GRC_BLOCKS_DIR}" FILES_MATCHING PATTERN *.yml)
install(DIRECTORY examples/ DESTINATION "${GR_PKG_DATA_DIR}" ${no_caches})
install(FILES README.md LICENSE DESTINATION "${GR_PKG_DOC_DIR}")
install(DIRECTORY docs DESTINATION "${GR_PKG_DOC_DIR}")
install(FILES MANIFEST.yml RENAME MANIFEST-${version}.yml
        DESTINATION share/gnuradio/manifests/learnrx)

if(LEARNRX_COMPILE)
    configure_file(cmake/compile_kernels.cmake.in compile_kernels.cmake @ONLY)
    install(SCRIPT "${PROJECT_BINARY_DIR}/compile_kernels.cmake")
endif()

add_custom_target(uninstall
    COMMAND "${CMAKE_COMMAND}" "-DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt"
            -P "${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake"
    VERBATIM)

# ctest installs into the build directory and tries that tree. scripts/test runs the whole suite.

enable_testing()
set(stage "${PROJECT_BINARY_DIR}/stage")
add_test(NAME stage
    COMMAND "${CMAKE_COMMAND}" "-DBUILD=${PROJECT_BINARY_DIR}" "-DSTAGE=${stage}"
            -P "${PROJECT_SOURCE_DIR}/cmake/stage.cmake")
add_test(NAME doctor COMMAND "${stage}${bin}/learnrx" doctor --self-test)
add_test(NAME examples
    COMMAND "${Python3_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/cmake/compile_examples.py"
            "${stage}${site}" "${stage}/generated")
set_tests_properties(stage PROPERTIES FIXTURES_SETUP staged)
set_tests_properties(doctor examples PROPERTIES FIXTURES_REQUIRED staged TIMEOUT 600)
